# libcurl's multi interface, reusing its handles: libcurl.pl URL REQUESTS CONCURRENCY CA_FILE HTTP2
use strict;
use warnings;
use File::Temp qw(tempdir);
use Time::HiRes qw(time);
use WWW::Curl::Easy;
use WWW::Curl::Multi;

my ($url, $requests, $concurrency, $ca_file, $http2) = @ARGV;
my $no_certificates = tempdir(CLEANUP => 1);
use constant { PIPEWAIT => 237, HTTP_1_1 => 2, HTTP_2_TLS => 4 };
my $multi = WWW::Curl::Multi->new;
my (@handles, @bodies);
my ($sent, $done, $bytes) = (0, 0, 0);

sub send_on {
  my ($id) = @_;
  $bodies[$id] = '';
  $handles[$id]->setopt(CURLOPT_URL, "$url?" . $sent++);
  $multi->add_handle($handles[$id]);
}

my $started = time;
my @before = times;
for my $id (1 .. $concurrency) {
  my $handle = $handles[$id] = WWW::Curl::Easy->new;
  $handle->setopt(CURLOPT_PRIVATE, $id);
  $handle->setopt(CURLOPT_TIMEOUT, 30);
  $handle->setopt(CURLOPT_PROXY, '');
  $handle->setopt(CURLOPT_ENCODING, 'gzip');
  $handle->setopt(CURLOPT_HTTP_VERSION, $http2 ? HTTP_2_TLS : HTTP_1_1);
  $handle->setopt(PIPEWAIT, $http2);
  $handle->setopt(CURLOPT_CAINFO, $ca_file) if $ca_file;
  # Or it would load the system's certificates for each connection.
  $handle->setopt(CURLOPT_CAPATH, $no_certificates);
  $handle->setopt(CURLOPT_WRITEDATA, \$bodies[$id]);
  send_on($id);
}
# The loop never sleeps, which favours libcurl's rate: under this load some socket is always ready.
while ($done < $requests) {
  $multi->perform;
  while (my ($id, $code) = $multi->info_read) {
    die "libcurl error $code\n" if $code;
    $done++;
    $bytes += length $bodies[$id];
    send_on($id) if $sent < $requests;
  }
}
my $seconds = time - $started;
my @after = times;
my $cpu = 1e6 * ($after[0] + $after[1] - $before[0] - $before[1]);
open my $status, '<', '/proc/self/status' or die "$!\n";
my ($peak) = map { /^VmHWM:\s*(\d+)/ ? $1 / 1024 : () } <$status>;
print qq({"seconds":$seconds,"cpu":$cpu,"peak":$peak,"bytes":$bytes});
