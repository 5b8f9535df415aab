export const HELP = `Usage: multiclient [options] [URL...]

Fetches many URLs at once, and prints one line for each as it ends.

  -i, --input FILE        Read URLs from FILE, one on each line; - is standard input
  -c, --concurrency N     Requests at once (default 50; 0: no limit)
      --per-host N        Requests at once to one host
      --rate N/UNIT       Starts in a span of time: 10/s, 300/m, 5/15s
      --timeout DURATION  For each try, with a unit: 500ms, 2s, 1m
      --retry N           Try again up to N times after a passing failure
      --max-redirects N   Redirects to follow (default 20; 0: none)
  -x, --proxy PROXY       host[:port], or an http, https, socks5 or socks5h URL
  -H, --header HEADER     'Name: value'; 'Name:' removes one; @FILE reads several
  -X, --request METHOD    The method (default GET, or POST with -d)
  -d, --data DATA         Send DATA as a form; @FILE reads it from a file
      --http2             Use HTTP/2 with https servers that have it
  -o, --output DIR        Save the bodies of 2xx responses in DIR, replacing nothing
      --json              Print one JSON object for each URL
      --waterfall         Draw each request's phases as bars
  -h, --help              Show this text
  -V, --version           Show the version

http_proxy, https_proxy, all_proxy, no_proxy and NO_COLOR are honoured.
Exit status: 0 if every URL gave a status below 400, 1 if not, 2 for wrong usage, 130 after Ctrl-C.
`;
