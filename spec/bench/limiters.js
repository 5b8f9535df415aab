// Servers that limit their clients, each started afresh for one run.
import { once } from 'node:events';
import { createServer } from 'node:http';
import express from 'express';
import { rateLimit } from 'express-rate-limit';
import { freePorts, startNginx } from '../support/programs.js';
import { seededRandom } from '../support/random.js';

async function serve(listener) {
  const server = createServer(listener);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    url: `http://127.0.0.1:${server.address().port}/`,
    stop: () => server.close().closeAllConnections(),
  };
}

async function behindNginx(zone, rule, work) {
  const upstream = await serve((_request, response) =>
    work ? setTimeout(() => response.end('ok'), work) : response.end('ok'),
  );
  const [port] = await freePorts(1);
  const nginx = await startNginx(
    port,
    `${zone} keepalive_requests 1000000; error_log /dev/null;
     upstream app { server ${new URL(upstream.url).host}; keepalive 64; }
     server { listen 127.0.0.1:${port}; location / {
       ${rule} proxy_pass http://app; proxy_http_version 1.1; proxy_set_header Connection ""; } }`,
  );
  return { url: `http://127.0.0.1:${port}/`, stop: () => (upstream.stop(), nginx.stop()) };
}

/** Five windows: the last opens after 8 s. */
const quota = (headers) => ({
  requests: 500,
  fastest: 8,
  start: () =>
    serve(
      express().use(rateLimit({ windowMs: 2000, limit: 100, ...headers }), (_request, response) =>
        response.send('ok'),
      ),
    ),
});

const uneven = (random) => (_request, response) =>
  setTimeout(() => response.end('ok'), random() < 0.1 ? 200 : 5);

const flaky = (random) => (_request, response) =>
  setTimeout(() => response.writeHead(random() < 0.01 ? 503 : 200).end('ok'), 5);

function outage() {
  let first;
  return (_request, response) => {
    const elapsed = performance.now() - (first ??= performance.now());
    setTimeout(() => response.writeHead(elapsed > 300 && elapsed < 5300 ? 503 : 200).end('ok'), 20);
  };
}

/** `fastest` is the least time in seconds that the limit allows. Without it, the client without `adaptive` sets the pace. */
export const LIMITERS = {
  'express-rate-limit, X-RateLimit': quota({ legacyHeaders: true, standardHeaders: false }),
  'express-rate-limit, draft 6': quota({ legacyHeaders: false, standardHeaders: 'draft-6' }),
  'express-rate-limit, draft 7': quota({ legacyHeaders: false, standardHeaders: 'draft-7' }),
  'express-rate-limit, draft 8': quota({ legacyHeaders: false, standardHeaders: 'draft-8' }),
  'nginx limit_conn 8': {
    requests: 3000,
    fastest: (3000 * 0.02) / 8,
    start: () => behindNginx('limit_conn_zone $server_port zone=all:1m;', 'limit_conn all 8;', 20),
  },
  'nginx limit_req 300/s': {
    requests: 3000,
    fastest: (3000 - 21) / 300,
    start: () =>
      behindNginx(
        'limit_req_zone $server_port zone=all:1m rate=300r/s;',
        'limit_req zone=all burst=20 nodelay;',
        0,
      ),
  },
  'healthy, uneven': { requests: 10_000, start: () => serve(uneven(seededRandom(1))) },
  'one 503 in 100': { requests: 20_000, start: () => serve(flaky(seededRandom(1))) },
  'an outage of 5 s': { requests: 3000, fastest: 5 + (3000 * 0.02) / 50, start: () => serve(outage()) },
};
