import { Writable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { createGunzip, gunzipSync } from 'node:zlib';
import { Agent, Pool, request, stream } from 'undici';
import { inLoops, TIMEOUT } from './load.js';

const TIMEOUTS = { headersTimeout: TIMEOUT, bodyTimeout: TIMEOUT };

/** The floor: no queue, URL, body or promise, and only the bytes are counted. */
export function dispatch(job) {
  const { origin, pathname } = new URL(job.url);
  const pool = new Pool(origin, { connections: job.concurrency, connect: { ca: job.ca }, ...TIMEOUTS });
  return () =>
    new Promise((resolve, reject) => {
      let sent = 0;
      let done = 0;
      let bytes = 0;
      const send = () => pool.dispatch({ method: 'GET', path: `${pathname}?${sent++}` }, handler);
      const handler = {
        onRequestStart() {},
        onResponseStart() {},
        onResponseData: (_controller, chunk) => void (bytes += chunk.length),
        onResponseError: (_controller, error) => reject(error),
        onResponseEnd() {
          if (++done === job.requests) resolve({ bytes });
          else if (sent < job.requests) send();
        },
      };
      for (let index = 0; index < job.concurrency; index++) send();
    });
}

export function requester({ ca, http2, gzip, streams, concurrency, connections }) {
  // Without `pipelining`, undici would not multiplex.
  const multiplex = http2 && { allowH2: true, connections: 1, pipelining: concurrency };
  const dispatcher = new Agent({ connect: { ca }, connections, ...multiplex, ...TIMEOUTS });
  return async (url) => {
    const options = { dispatcher, headers: gzip ? { 'accept-encoding': 'gzip' } : undefined };
    const { body } = await request(url, options);
    if (streams) return (await buffer(body.pipe(createGunzip()))).length;
    const bytes = await body.bytes();
    return (gzip ? gunzipSync(bytes) : bytes).length;
  };
}

export function loops(job) {
  const fetchOne = requester(job);
  return () => inLoops(job, fetchOne);
}

/** The protections that `server` has in our contender, from cockatiel. */
export async function server(job) {
  const c = await import('cockatiel');
  const dispatcher = new Agent({ connect: { ca: job.ca } });
  const policy = c.wrap(
    c.timeout(TIMEOUT, c.TimeoutStrategy.Cooperative),
    c.retry(c.handleAll, { maxAttempts: 2, backoff: new c.ExponentialBackoff() }),
    c.circuitBreaker(c.handleAll, {
      halfOpenAfter: 1000,
      breaker: new c.CountBreaker({ threshold: 0.75, size: 20 }),
    }),
  );
  let count = 0;
  return () =>
    inLoops(job, (url) => {
      const headers = { 'x-user': String(count++) };
      return policy.execute(async ({ signal }) => {
        const { statusCode, body } = await request(url, { dispatcher, headers, signal });
        if (statusCode >= 500) throw new Error(`status ${statusCode}`);
        return (await body.bytes()).length;
      }, new AbortController().signal);
    });
}

export function post(job) {
  const dispatcher = new Agent({ connect: { ca: job.ca }, ...TIMEOUTS });
  const headers = { 'content-type': 'application/json', accept: 'application/json' };
  return () =>
    inLoops(job, async (url) => {
      const options = { dispatcher, method: 'POST', headers, body: JSON.stringify(job.json) };
      const { statusCode, body } = await request(url, options);
      if (statusCode >= 400) throw new Error(`status ${statusCode}`);
      return (await body.json()).lines.length;
    });
}

export function download(job) {
  return async () => {
    let bytes = 0;
    const write = (chunk, _encoding, done) => {
      bytes += chunk.length;
      done();
    };
    await stream(job.url, { method: 'GET' }, () => new Writable({ write }));
    return { bytes };
  };
}
