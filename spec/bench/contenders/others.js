import http from 'node:http';
import https from 'node:https';
import { setTimeout as sleep } from 'node:timers/promises';
import PQueue from 'p-queue';
import { allAtOnce, heapPerRequest, inLoops, TIMEOUT, urlsOf } from './load.js';

const REQUESTERS = {
  undici: async (job) => (await import('./undici.js')).requester(job),
  fetch: () => async (url) => {
    const response = await fetch(url, { signal: AbortSignal.timeout(TIMEOUT) });
    return (await response.arrayBuffer()).byteLength;
  },
  async ky() {
    const { default: ky } = await import('ky');
    return async (url) => (await ky(url, { timeout: TIMEOUT }).arrayBuffer()).byteLength;
  },
  async axios({ ca }) {
    const httpsAgent = new https.Agent({ keepAlive: true, ca });
    const axios = (await import('axios')).default.create({
      httpsAgent,
      timeout: TIMEOUT,
      responseType: 'arraybuffer',
    });
    return async (url) => (await axios.get(url)).data.length;
  },
  async undici8({ ca }) {
    const { Agent, request } = await import('undici8');
    const dispatcher = new Agent({ connect: { ca }, headersTimeout: TIMEOUT, bodyTimeout: TIMEOUT });
    return async (url) => (await (await request(url, { dispatcher })).body.bytes()).length;
  },
  async got({ ca, http2 }) {
    const got = (await import('got')).default.extend({
      agent: { http: new http.Agent({ keepAlive: true }), https: new https.Agent({ keepAlive: true }) },
      https: { certificateAuthority: ca },
      timeout: { request: TIMEOUT },
      responseType: 'buffer',
      http2: Boolean(http2),
    });
    return async (url) => (await got(url)).body.length;
  },
};

export async function behindQueue(job) {
  const fetchOne = await REQUESTERS[job.peer](job);
  const queue = new PQueue({ concurrency: job.concurrency });
  return () => allAtOnce(job, (url) => queue.add(() => fetchOne(url)));
}

export async function loops(job) {
  const fetchOne = await REQUESTERS[job.peer](job);
  return () => inLoops(job, fetchOne);
}

export async function post(job) {
  const got = (await import('got')).default.extend({
    agent: { https: new https.Agent({ keepAlive: true }) },
    https: { certificateAuthority: job.ca },
    timeout: { request: TIMEOUT },
  });
  return () => inLoops(job, async (url) => (await got.post(url, { json: job.json }).json()).lines.length);
}

export function queued(job) {
  const queue = (globalThis.kept = new PQueue({ autoStart: false }));
  return () => heapPerRequest(job, (url) => queue.add(() => fetch(url)));
}

/** Gives up after `patience`, and reports the rate until then. */
export async function besideStuckHost(job) {
  const fetchOne = await REQUESTERS.undici({ ...job, connections: job.options.maxConcurrencyPerHost });
  const queue = new PQueue({ concurrency: job.concurrency });
  for (let index = 0; index < job.stuck; index++) void queue.add(() => fetchOne(`${job.stuckUrl}?${index}`));
  return async () => {
    const figures = { requests: 0, bytes: 0 };
    const tasks = Array.from(urlsOf(job), async (url) => {
      const size = await queue.add(() => fetchOne(url));
      figures.bytes += size;
      figures.requests++;
    });
    await Promise.race([Promise.all(tasks), sleep(job.patience)]);
    return figures;
  };
}
