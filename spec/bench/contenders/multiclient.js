import { Writable } from 'node:stream';
import { allAtOnce, heapPerRequest, inLoops, TIMEOUT, urlOf, urlsOf } from './load.js';

const { MultiClient } = await import(JSON.parse(process.argv[4]).build ?? '../../../dist/index.js');

function clientFor({ concurrency, ca, http2, options }) {
  return new MultiClient({ maxConcurrency: concurrency, timeout: TIMEOUT, tls: { ca }, http2, ...options });
}

export function promises(job) {
  const client = clientFor(job);
  return () => allAtOnce(job, (url) => client.request(url).then(({ response }) => response.body.length));
}

export function fetch(job) {
  const client = clientFor(job);
  return () => inLoops(job, async (url) => (await (await client.fetch(url)).arrayBuffer()).byteLength);
}

export function each(job) {
  const client = clientFor(job);
  return async () => {
    let bytes = 0;
    for await (const { response } of client.each(urlsOf(job))) bytes += response.body.length;
    return { bytes };
  };
}

/** As a program would have it that relies on the client. */
export function allOn(job) {
  const addHeader = (request, next) => next({ ...request, headers: { ...request.headers, 'x-team': 'a' } });
  return each({ ...job, options: { interceptors: [addHeader], adaptive: true, breaker: true, retry: 2 } });
}

/** As a server calls it: an `extend` with a header, and a new signal, for each request that it serves. */
export function server(job) {
  const client = clientFor({
    ...job,
    options: { timeout: 0, retry: 2, breaker: true, totalTimeout: TIMEOUT },
  });
  let count = 0;
  return () =>
    inLoops(job, async (url) => {
      const { signal } = new AbortController();
      const { response } = await client
        .extend({ headers: { 'x-user': String(count++) }, signal })
        .request(url);
      return response.body.length;
    });
}

export function post(job) {
  const client = clientFor(job);
  return () => inLoops(job, async (url) => (await client.post(url, { json: job.json }).json()).lines.length);
}

export function queued(job) {
  const client = (globalThis.kept = clientFor(job));
  client.pause();
  return () => heapPerRequest(job, (url) => client.request(url, job.requestOptions));
}

export function besideStuckHost(job) {
  const client = clientFor(job);
  for (let index = 0; index < job.stuck; index++) client.request(`${job.stuckUrl}?${index}`);
  return () =>
    new Promise((resolve) => {
      let done = 0;
      let bytes = 0;
      client.on('response', ({ response }) => {
        bytes += response.body.length;
        if (++done === job.requests) resolve({ bytes });
      });
      for (const url of urlsOf(job)) client.request(url);
    });
}

export function latency(job) {
  // Slots are left over, or there would be none for a hedge.
  const client = clientFor({ ...job, concurrency: 2 * job.concurrency });
  return async () => {
    const times = [];
    let sent = 0;
    const { bytes } = await inLoops(job, async (url) => {
      const { response, stats } = await client.request(url);
      times.push(stats.totalTime);
      sent += stats.attempts;
      return response.body.length;
    });
    times.sort((a, b) => a - b);
    const at = (share) => times[Math.floor(times.length * share)];
    return { bytes, p50: at(0.5), p99: at(0.99), extra: (100 * sent) / job.requests - 100 };
  };
}

export function download(job) {
  const client = new MultiClient();
  return async () => {
    let bytes = 0;
    const write = (chunk, _encoding, done) => {
      bytes += chunk.length;
      done();
    };
    await client.request(job.url, { sink: new Writable({ write }) });
    return { bytes };
  };
}

/** Adds a request as each ends, the way libcurl's multi interface and bare dispatch are driven. */
export function fedEvents(job) {
  const client = clientFor(job);
  return async () => {
    let sent = 0;
    let bytes = 0;
    client.on('response', ({ response }) => {
      bytes += response.body.length;
      if (sent < job.requests) client.request(urlOf(job, sent++));
    });
    while (sent < job.concurrency) client.request(urlOf(job, sent++));
    await client.idle();
    return { bytes };
  };
}
