// npm run bench:server -- [--write]
import { fork } from 'node:child_process';
import { once, setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import * as cockatiel from 'cockatiel';
import { Agent, interceptors, request } from 'undici';
import { MultiClient } from '../../dist/index.js';
import { writeSection } from './report.js';

// cockatiel listens to one signal for all calls.
setMaxListeners(0);

const { values } = parseArgs({ options: { write: { type: 'boolean' } } });
const ADDRESSES = ['127.0.0.1', '127.0.0.2', '127.0.0.3'];
const [RATE, DEADLINE, TIMEOUT, OPEN_FOR] = [200, 1000, 250, 1000];
const QUEUE = { workers: 10, work: 100 };

const lookupOf = (addresses) => (_name, _options, callback) =>
  setImmediate(
    callback,
    null,
    addresses.map((address) => ({ address, family: 4 })),
  );

/** Each gives a function that resolves if a request is served, and one that closes it. */
const CONTENDERS = {
  multiclient({ addresses, slots, isQueue, isCached }) {
    const client = new MultiClient({
      lookup: lookupOf(addresses),
      maxConcurrency: slots,
      totalTimeout: DEADLINE,
      ...(!isQueue && { timeout: TIMEOUT, retry: { limit: 1, delay: 10 } }),
      breaker: { openFor: OPEN_FOR },
      balance: true,
      cache: isCached,
      failOnStatus: true,
    });
    return { send: (url) => client.request(url), close: () => client.destroy() };
  },
  'undici, cockatiel'({ addresses, slots, isQueue, isCached }) {
    const { bulkhead, circuitBreaker, ConstantBackoff, CountBreaker, handleAll, retry, timeout, wrap } =
      cockatiel;
    const agent = new Agent({ connect: { lookup: lookupOf(addresses) } });
    const dispatcher = isCached ? agent.compose(interceptors.cache(), interceptors.deduplicate()) : agent;
    const breaker = circuitBreaker(handleAll, {
      halfOpenAfter: OPEN_FOR,
      breaker: new CountBreaker({ threshold: 0.7, size: 20 }),
    });
    const again = retry(
      cockatiel.handleWhen((error) => !cockatiel.isBrokenCircuitError(error)),
      { maxAttempts: 1, backoff: new ConstantBackoff(10) },
    );
    const [total, each] = [DEADLINE, TIMEOUT].map((time) =>
      timeout(time, { strategy: 'aggressive', abortOnReturn: false }),
    );
    const queue = bulkhead(slots, Infinity);
    const policy = isQueue ? wrap(total, queue, breaker) : wrap(total, again, breaker, queue, each);
    const send = (url) =>
      policy.execute(async ({ signal }) => {
        const { statusCode, body } = await request(url, { dispatcher, signal });
        await body.arrayBuffer();
        if (statusCode >= 400) throw new Error(`status ${statusCode}`);
      });
    return { send, close: () => agent.destroy() };
  },
};

const quantile = (times, share) => times.toSorted((a, b) => a - b)[Math.floor(share * (times.length - 1))];

function outageNote(calls, { downUntil }) {
  const refused = calls.filter(({ error }) => error?.code === 'CIRCUIT_OPEN' || error?.isBrokenCircuitError);
  const back = Math.min(
    ...calls.filter(({ error, endedAt }) => !error && endedAt >= downUntil).map(({ endedAt }) => endedAt),
  );
  return `While open, half fail in ${quantile(
    refused.map(({ time }) => time),
    0.5,
  ).toFixed(1)} ms and 95% in ${quantile(
    refused.map(({ time }) => time),
    0.95,
  ).toFixed(1)}; back after ${back - downUntil} ms`;
}

const OUTAGE = { seconds: 14, note: outageNote };
const REPLICAS = { seconds: 8, addresses: ADDRESSES };
const SCENARIOS = {
  '503 for 10 s of 14': { kind: 'down', ...OUTAGE },
  'Silent for 10 s of 14': { kind: 'hung', ...OUTAGE },
  'Sent twice what it can serve': {
    kind: 'overloaded',
    seconds: 10,
    slots: 15,
    isQueue: true,
    note(calls) {
      const span = Math.max(...calls.map(({ endedAt }) => endedAt)) - calls[0].endedAt + QUEUE.work;
      const useful = calls.filter(({ error }) => !error).length / ((QUEUE.workers * span) / QUEUE.work);
      return `${useful.toFixed(2)} of its capacity was useful`;
    },
  },
  'One of three addresses fails': { kind: 'replicaFails', ...REPLICAS },
  'One of three addresses hangs': { kind: 'replicaHangs', ...REPLICAS },
  'One URL with `max-age=2`, for 9 s': {
    kind: 'hot',
    seconds: 9,
    isCached: true,
    note: (_calls, _times, count) => `${count} requests reached it`,
  },
};

async function startUpstream(settings) {
  const child = fork(new URL('upstream.js', import.meta.url));
  child.send(settings);
  const [port] = await once(child, 'message');
  const stop = async () => {
    child.send('count');
    const [count] = await once(child, 'message');
    child.disconnect();
    return count;
  };
  return { url: `http://upstream.test:${port}/`, stop };
}

async function underSteadyLoad(contender, { seconds, note, ...given }) {
  const settings = { addresses: ADDRESSES.slice(0, 1), slots: 100, isCached: false, ...given };
  const times = { downFrom: Date.now() + 1500, downUntil: Date.now() + 11_500 };
  const { url, stop } = await startUpstream({ ...settings, ...times, ...QUEUE });
  const { send, close } = contender(settings);
  const pending = [];
  for (const began = performance.now(); pending.length < RATE * seconds;) {
    const wait = began + (1000 * pending.length) / RATE - performance.now();
    if (wait > 0) await sleep(wait);
    const at = performance.now();
    const end = (error) => ({ error, time: performance.now() - at, endedAt: Date.now() });
    pending.push(send(url).then(() => end(), end));
  }
  const calls = await Promise.all(pending);
  await close();
  const count = await stop();
  const served = calls.filter(({ error }) => !error).length / calls.length;
  const [p50, p99] = [0.5, 0.99].map((share) =>
    quantile(
      calls.map(({ time }) => time),
      share,
    ).toFixed(1),
  );
  return [`${(100 * served).toFixed(1)}%`, p50, p99, note?.(calls, times, count) ?? ''];
}

async function measureCache() {
  const { url, stop } = await startUpstream({ kind: 'lasting', addresses: ADDRESSES.slice(0, 1) });
  const lookup = lookupOf(ADDRESSES.slice(0, 1));
  const client = new MultiClient({ lookup, cache: true });
  const dispatcher = new Agent({ connect: { lookup } }).compose(interceptors.cache());
  const hits = [
    (href) => client.request(href),
    async (href) => (await request(href, { dispatcher })).body.arrayBuffer(),
  ];
  const ratios = [];
  for (let round = -1; round < 7; round++) {
    const rates = [];
    for (const hit of hits) {
      let left = 30_000;
      const began = performance.now();
      await Promise.all(
        Array.from({ length: 50 }, async () => {
          while (left-- > 0) await hit(url + (left % 100));
        }),
      );
      rates.push(1 / (performance.now() - began));
    }
    if (round >= 0) ratios.push(rates[0] / rates[1]);
  }

  const maxSize = 16 * 2 ** 20;
  const memory = async () => {
    for (const _ of [1, 2, 3]) await sleep(50, globalThis.gc());
    const { heapUsed, arrayBuffers } = process.memoryUsage();
    return heapUsed + arrayBuffers;
  };
  const before = await memory();
  const urls = (function* () {
    for (let index = 0; index < (10 * maxSize) / 2048; index++) yield `${url}many/${index}`;
  })();
  for await (const { error } of client.each(urls, { cache: { maxSize } })) if (error) throw error;
  client.closeIdleConnections();
  const grown = (await memory()) - before;
  await Promise.all([client.close(), dispatcher.close(), stop()]);
  return [
    `- A hit from memory is ${quantile(ratios, 0.5).toFixed(2)} times as fast as one from undici's cache interceptor.`,
    `- After ten times as many bytes as fit, the process has grown by ${(grown / maxSize).toFixed(2)} of \`maxSize\`.`,
  ].join('\n');
}

const lines = ['| Upstream | Client | Served | p50 ms | p99 ms | |', '| --- | --- | --: | --: | --: | --- |'];
console.log(lines.join('\n'));
for (const [upstream, scenario] of Object.entries(SCENARIOS)) {
  for (const [index, [name, contender]] of Object.entries(CONTENDERS).entries()) {
    lines.push(
      `| ${[index === 0 ? upstream : '', name, ...(await underSteadyLoad(contender, scenario))].join(' | ')} |`,
    );
    console.log(lines.at(-1));
  }
}
const cache = await measureCache();
console.log(cache);
if (values.write) {
  await writeSection('upstreams', lines.join('\n'), 'server.md');
  await writeSection('cache', cache, 'cache.md');
}
