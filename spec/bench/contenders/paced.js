// Each counts the requests that failed, and notes when every response came and whether it was a refusal.
import { subscribe } from 'node:diagnostics_channel';
import { Agent } from 'node:http';
import got from 'got';
import PQueue from 'p-queue';
import { MultiClient } from '../../../dist/index.js';
import { urlsOf } from './load.js';

const STEP = 250;

function watched(sendAll) {
  return async () => {
    const startedAt = performance.now();
    const steps = [];
    const note = (status) => {
      const step = Math.floor((performance.now() - startedAt) / STEP);
      while (steps.length <= step) steps.push({ at: steps.length * STEP, sent: 0, refused: 0 });
      steps[step].sent++;
      steps[step].refused += Number(status !== 200);
    };
    subscribe('undici:request:headers', ({ response }) => note(response.statusCode));
    subscribe('http.client.response.finish', ({ response }) => note(response.statusCode));
    return { failed: (await sendAll()).filter((ok) => !ok).length, steps };
  };
}

/** Deals the URLs out to `job.clients` of what `make` gives: a function that tells whether a URL succeeds. */
function dealt(job, make) {
  const clients = Array.from({ length: job.clients }, make);
  return watched(() =>
    Promise.all(Array.from(urlsOf(job), (url, index) => clients[index % job.clients](url))),
  );
}

export function multiclient(job) {
  return dealt(job, () => {
    const client = new MultiClient(job.options);
    return (url) =>
      client.request(url).then(
        ({ response }) => response.ok,
        () => false,
      );
  });
}

export function gotBehindQueue(job) {
  return dealt(job, () => {
    const queue = new PQueue({ concurrency: 50 });
    const options = { agent: { http: new Agent({ keepAlive: true }) } };
    return (url) => queue.add(() => got(url, options)).then(Boolean, () => false);
  });
}
