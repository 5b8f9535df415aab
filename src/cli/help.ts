export const HELP = `Usage: multiclient [options] [URL...]

Fetches many URLs at once, and prints one line for each as it ends.

Lists
  -i, --input FILE|URL       A plain list, CSV, TSV, JSON, a sitemap or an aria2
                             list, gzipped or not; - is standard input
      --column NAME|NUMBER   The column that holds the URLs; 0: the whole line

Saving
  -o, --output DIR           Save the bodies of 2xx responses, replacing nothing
      --continue             Skip finished files and resume partial ones. Give it
                             from the first run on
      --content-disposition  Take the server's name, or the last redirect's

Checking links
  -I, --head                 Send HEAD
      --skip-body            End each request at its response's head
      --json                 Print one JSON object for each URL
      --waterfall            Draw each request's phases as bars

Limits
  -c, --concurrency N        Requests at once (default 50; 0: no limit)
      --per-host N           Requests at once to one host
      --rate N/UNIT          Starts in a span of time: 10/s, 300/m, 5/15s
      --adaptive             Find each host's pace, and resend what it refuses
      --timeout DURATION     For each try, with a unit: 500ms, 2s, 1m
      --connect-timeout SECONDS
      --retry N              Try again up to N times after a passing failure
      --max-redirects N      Redirects to follow (default 20; 0: none)
      --max-filesize BYTES   Fail a larger body: 5000, 200k, 2G

Requests, as in curl
  -X, --request METHOD       The method (default GET, or POST with -d)
  -H, --header HEADER        'Name: value'; 'Name:' removes one; @FILE reads some
  -d, --data DATA            Send DATA as a form; @FILE reads it from a file
  -u, --user USER:PASSWORD   Basic authentication, for every URL
  -A, --user-agent TEXT
  -b, --cookie DATA|FILE     name=value pairs, or a Netscape cookie file
  -k, --insecure             Accept any certificate
      --cacert FILE          Trust only the authorities in FILE
  -x, --proxy PROXY          host[:port], or an http, https or socks5(h) URL
      --unix-socket PATH     Connect to this socket
      --http2                Use HTTP/2 with https servers that have it
  -L, --compressed           Accepted; both are the default

Messages
  -v, --verbose              Show steps and headers on standard error
  -s, --silent               No progress bar, summary or warnings
  -S, --show-error           With -s, show warnings still
  -h, --help
  -V, --version

http_proxy, https_proxy, all_proxy, no_proxy, CURL_CA_BUNDLE, SSL_CERT_FILE and
NO_COLOR are honoured.
Exit status: 0 if every URL gave a status below 400, 1 if not, 2 for wrong usage,
130 after Ctrl-C.
`;
