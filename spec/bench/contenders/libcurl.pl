# libcurl's multi interface, reusing its handles: libcurl.pl URL REQUESTS CONCURRENCY
use strict;
use warnings;
use Time::HiRes qw(time);
use WWW::Curl::Easy;
use WWW::Curl::Multi;

my ($url, $requests, $concurrency) = @ARGV;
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
