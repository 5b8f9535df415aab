// Servers that limit their clients, each started afresh for one run.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import fastifyRateLimit from '@fastify/rate-limit';
import express from 'express';
import { rateLimit } from 'express-rate-limit';
import fastify from 'fastify';
import { RateLimiterMemory } from 'rate-limiter-flexible';
import { freePorts, startNginx, startProgram } from '../support/programs.js';
import { seededRandom } from '../support/random.js';
import { behindRelay } from './relay.js';

const ROUND_TRIP = 50;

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

const limitReq = (perSecond, burst, work) =>
  behindNginx(
    `limit_req_zone $server_port zone=all:1m rate=${perSecond}r/s;`,
    `limit_req zone=all burst=${burst} nodelay;`,
    work,
  );

/** It counts the requests that it refuses too, and sends no header about the limit. */
async function haproxy(limit, seconds) {
  const [port] = await freePorts(1);
  const config = `
    global
      nbthread 1
      maxconn 400
    defaults
      mode http
      timeout client 60s
    frontend limited
      bind 127.0.0.1:${port}
      stick-table type ip size 10 expire 60s store http_req_rate(${seconds}s)
      http-request track-sc0 src
      http-request return status 429 if { sc_http_req_rate(0) gt ${limit} }
      http-request return status 200 content-type text/plain string ok\n`;
  const { stop } = await startProgram('haproxy', port, (folder) => {
    writeFileSync(join(folder, 'haproxy.cfg'), config);
    return ['-db', '-f', 'haproxy.cfg'];
  });
  return { url: `http://127.0.0.1:${port}/`, stop };
}

/** After `ban` refusals in one window, it answers 403 in place of 429. */
async function fastifyWithBan(options) {
  const app = fastify({ forceCloseConnections: true });
  await app.register(fastifyRateLimit, options);
  app.get('/*', () => 'ok');
  return { url: `${await app.listen({ port: 0, host: '127.0.0.1' })}/`, stop: () => app.close() };
}

/** The first request over the limit starts a block, in which every request is refused. */
function flexibleWithBlock(sendsRetryAfter) {
  const limiter = new RateLimiterMemory({ points: 10, duration: 1, blockDuration: 5 });
  return serve((_request, response) =>
    limiter.consume('all').then(
      () => response.end('ok'),
      ({ msBeforeNext }) =>
        response
          .writeHead(429, sendsRetryAfter ? { 'retry-after': Math.ceil(msBeforeNext / 1000) } : {})
          .end(),
    ),
  );
}

/** A slow limiter a round trip away. `lastStart` is the earliest second at which it can accept the last request. */
const distant = (requests, lastStart, start, work = 0) => ({
  requests,
  fastest: lastStart + (ROUND_TRIP + work) / 1000,
  isSlow: true,
  start: async () => behindRelay(await start(work), ROUND_TRIP),
});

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

/**
 * `fastest` is the least time in seconds that the limit allows. Without it, the client without `adaptive` sets the pace.
 * A row that `isSlow` needs so little CPU that its contenders can run at the same time.
 */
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
    start: () => limitReq(300, 20, 0),
  },
  'healthy, uneven': { requests: 10_000, start: () => serve(uneven(seededRandom(1))) },
  'one 503 in 100': { requests: 20_000, start: () => serve(flaky(seededRandom(1))) },
  'an outage of 5 s': { requests: 3000, fastest: 5 + (3000 * 0.02) / 50, start: () => serve(outage()) },
  // A burst counts in full until its period ends and then fades over the next, so it gains nothing on an even pace.
  'haproxy 100 in 5 s, 50 ms away': distant(440, 440 / 20, () => haproxy(100, 5)),
  'nginx limit_req 2/s, answers in 2 s, 50 ms away': distant(
    50,
    (50 - 6) / 2,
    (work) => limitReq(2, 5, work),
    2000,
  ),
  'nginx limit_req 50/s, 50 ms away': distant(1100, (1100 - 11) / 50, () => limitReq(50, 10, 0)),
  'nginx limit_req 20/s, four clients, 50 ms away': {
    ...distant(600, (600 - 11) / 20, () => limitReq(20, 10, 0)),
    clients: 4,
  },
  '@fastify/rate-limit 20 in 2 s with ban, 50 ms away': distant(240, 11 * 2, () =>
    fastifyWithBan({ max: 20, timeWindow: 2000, ban: 5 }),
  ),
  'rate-limiter-flexible 10/s, 5 s block, Retry-After, 50 ms away': distant(220, 21, () =>
    flexibleWithBlock(true),
  ),
  'rate-limiter-flexible 10/s, 5 s block, no header, 50 ms away': distant(220, 21, () =>
    flexibleWithBlock(false),
  ),
};
