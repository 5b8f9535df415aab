// npm run soak -- [--requests N] [--seed N]
import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { getEventListeners, once } from 'node:events';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Readable, Writable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { MultiClient } from 'multiclient';
import { showProgress } from 'multiclient/progress';
import { Agent } from 'undici';
import { ca, serverIdentity } from '../support/certificates.js';
import { freePorts } from '../support/programs.js';
import { seededRandom } from '../support/random.js';
import { contentOf, hashOf, newHash } from './content.js';
import { resources } from './resources.js';

const WARM_UP = 20_000;
const OUTSTANDING = 300;
const HEAP_SLACK_MIB = 3;
const EVENT_OF = { done: 'response', failed: 'error', cancelled: 'cancel' };
const EXPECTED_CODES =
  /^(CANCELLED|CONNECT_FAILED|TLS_FAILED|CONNECTION_LOST|DECODE_FAILED|SINK_FAILED|CIRCUIT_OPEN|(CONNECT_|STALL_|TOTAL_)?TIMEOUT)$/;

/** undici's own parser refuses sloppy framing and an unasked 100. */
const DISPATCHER_CODES = new RegExp(`${EXPECTED_CODES.source}|^INVALID_RESPONSE$`);

const { values } = parseArgs({
  options: { requests: { type: 'string', default: '1000000' }, seed: { type: 'string', default: '1' } },
});
const random = seededRandom(values.seed);
const chance = (share) => random() < share;
const pick = (items) => items[Math.floor(random() * items.length)];

const origins = (await freePorts(3)).map(
  (port, index) => `${index < 2 ? 'http' : 'https'}://127.0.0.1:${port}`,
);
let server;
let listening;
let restarts = 0;

// Node.js 20's HTTP/2 server has been seen to corrupt its own heap under this treatment. It is then started again.
function startServer() {
  server = fork(join(import.meta.dirname, 'server.js'));
  server.send({ seed: `${values.seed} ${restarts}`, origins, identity: serverIdentity });
  listening = once(server, 'message');
  server.on('exit', (status, signal) => {
    if (status === 0) return;
    assert.ok(signal && ++restarts <= 20, 'the server keeps failing');
    startServer();
  });
}
startServer();
await listening;
const folder = mkdtempSync(join(tmpdir(), 'multiclient-'));
process.on('exit', () => rmSync(folder, { recursive: true }));
const TIMEOUTS = { timeout: 3000, stallTimeout: 300 };
const OWN = { http2: true, tls: { ca }, ...TIMEOUTS };
let tokens = 0;
const own = new MultiClient({
  ...OWN,
  adaptive: true,
  breaker: { failures: 5, outOf: 6, openFor: 5 },
  maxConnectionAge: 2000,
  balance: true,
  auth: { bearer: () => sleep(1, `token-${++tokens}`) },
});
/** Downloads with `resume` that did not finish, to be asked for again. */
const unfinished = [];
const { signal } = new AbortController();

function newRequest(id) {
  const again = unfinished.pop();
  if (again)
    return { ...again, context: { id: again.context.id, events: 0 }, replaces: undefined, totalTimeout: 0 };
  const context = { id, events: 0 };
  const request = { url: `${pick(origins)}/${id}`, context, priority: pick([0, 0, 0, 1]) };
  const isShared = chance(0.15);
  if (isShared) {
    context.id = id % 23;
    request.url = `${pick(origins)}/cached/${context.id}`;
    Object.assign(request, pick([{ dedupe: true }, { cache: { maxSize: 1_000_000 } }]));
  }
  if (chance(0.1)) request.totalTimeout = pick([30, 1000]);
  if (chance(0.5)) request.retry = { limit: 3, delay: 2 };
  if (chance(0.2)) request.hedgeAfter = 15;
  if (chance(0.2)) request.signal = signal;
  if (chance(0.1)) request.cost = 3;
  if (chance(0.01)) request.replaces = pick([1, 2, 3]);
  if (!isShared && chance(0.1)) {
    const body = contentOf(id + 1);
    async function* slowly() {
      yield body.subarray(0, 9);
      yield await sleep(1, body.subarray(9));
    }
    Object.assign(request, { method: 'PUT', body: pick([body, () => Readable.from([body]), slowly]) });
  }
  if (!isShared && chance(0.03)) {
    request.saveTo = join(folder, String(id));
    if (!request.body && chance(0.5)) request.resume = true;
    if (!request.body && chance(0.7)) request.url = `${pick(origins)}/download/${id}`;
  } else if (chance(0.15)) {
    const [hash, slow, error] = [newHash(), chance(0.3), chance(0.01) ? new Error('full') : null];
    const write = (chunk, _encoding, done) => (
      hash.update(chunk),
      slow ? setImmediate(done, error) : done(error)
    );
    Object.assign(context, { hash });
    request.sink = new Writable({ write, highWaterMark: 1000 });
  } else if (chance(0.1)) context.isStreamed = true;
  return request;
}

/** Reads a streamed body at once, late or never. */
async function readStream(handle, earlyAnswers) {
  const result = await handle.catch(() => undefined);
  if (!result) return;
  if (chance(0.05)) return void result.body.destroy();
  if (chance(0.1)) await sleep(150);
  const bytes = await buffer(result.body).catch(() => undefined);
  if (bytes && result.response.ok) checkBody(result, earlyAnswers, bytes);
  else if (!bytes) assert.notEqual(handle.state, 'done', 'a body failed, and its request did not');
}

function checkBody({ request: { context, saveTo, body }, response }, earlyAnswers, bytes = response.body) {
  const { edition = 0, early, uploaded } = response.headers;
  const what = `request ${context.id}: HTTP/${response.httpVersion} ${JSON.stringify(response.headers)}`;
  const received = context.hash?.digest('hex') ?? hashOf(saveTo ? readFileSync(saveTo) : bytes);
  assert.equal(received, hashOf(contentOf(context.id, Number(edition))), `the body of ${what}`);
  if (early) earlyAnswers.add(early);
  else if (body) assert.equal(uploaded, hashOf(contentOf(context.id + 1)), `the upload of ${what}`);
  if (saveTo) rmSync(saveTo);
}

/** Every upload that was answered early, and reported as a success, must have reached the server whole. */
async function checkServersView(earlyAnswers) {
  await sleep(500);
  await listening;
  server.send('report');
  const [{ reusedSpoilt, unfinishedUploads }] = await once(server, 'message');
  assert.ok(earlyAnswers.size > 0, 'no upload was answered early');
  assert.deepEqual([reusedSpoilt, unfinishedUploads.filter(({ key }) => earlyAnswers.has(key))], [0, []]);
}

function disturb(client) {
  if (chance(0.02)) pick(client.handles())?.cancel();
  if (chance(0.002)) {
    assert.equal(client.status().queued, client.counts.queued);
    for (const { state, waiting } of client.handles())
      assert.equal(waiting !== undefined, state === 'queued');
  }
  if (chance(0.002)) client.maxConcurrency = pick([0, 5, 50, 200]);
  if (chance(0.002)) client.maxConcurrencyPerHost = pick([0, 0, 10, 60]);
  if (chance(0.0005)) client.closeIdleConnections();
  if (chance(0.0005)) setTimeout(() => client.resume(), 5, client.pause());
}

/** Walks pages, fetches an item for each, and stops midway. Every input that was read must have its outcome. */
async function walkAndDrain(client) {
  const drain = new AbortController();
  let [read, outcomes] = [0, 0];
  const urlOf = (id) => `${origins[0]}/${id}`;
  async function* items() {
    const options = { next: () => urlOf(read + 1), retry: { limit: 3, delay: 2 } };
    while (true) {
      try {
        for await (const { response } of client.pages(urlOf(read), options)) yield (read++, response.url);
      } catch (error) {
        assert.ok(error.code === 'HTTP_STATUS' || DISPATCHER_CODES.test(error.code), error.message);
        await sleep(5);
      }
    }
  }
  for await (const _outcome of client.each(items(), { drain: drain.signal }))
    if (++outcomes === 50) drain.abort();
  await client.idle();
  // One more may have been on its way from the pages.
  assert.ok(outcomes >= 50 && read - outcomes <= 1, `${read} inputs were read, and ${outcomes} ended`);
}

async function soak(client, total, delegates = false) {
  const counts = {};
  const [earlyAnswers, sources] = [new Set(), new Set()];
  let [sent, ended] = [0, 0];
  const send = () => {
    const request = newRequest(sent++);
    const { context } = request;
    const handle = (context.handle = context.isStreamed ? client.stream(request) : client.request(request));
    if (context.isStreamed) return void readStream(handle, earlyAnswers);
    const agrees = (payload) =>
      assert.equal(payload, request.context.payload, 'the promise and the event differ');
    if (chance(0.3)) handle.then(agrees, agrees);
  };
  for (const event of Object.values(EVENT_OF)) {
    client.on(event, (payload) => {
      const { context } = payload.request;
      assert.equal(++context.events, 1, `request ${context.id} ended twice`);
      assert.equal(EVENT_OF[context.handle.state], event);
      context.payload = payload;
      if (event !== 'response')
        assert.match(payload.code, delegates ? DISPATCHER_CODES : EXPECTED_CODES, payload.message);
      else if (payload.response.ok && !context.isStreamed) checkBody(payload, earlyAnswers);
      if (payload.request.resume && (payload.code || !payload.response.ok)) unfinished.push(payload.request);
      const outcome = payload.code ?? `HTTP/${payload.response.httpVersion} ${payload.response.status}`;
      counts[outcome] = (counts[outcome] ?? 0) + 1;
      if (!payload.code) sources.add(payload.response.source);
      if (!payload.code && payload.request.cost) client.settleCost(payload.response, 1);
      ended++;
      if (sent < total || unfinished.length > 0) send();
      disturb(client);
    });
  }
  const stopProgress = showProgress(client, {
    total,
    stream: new Writable({ write: (_line, _encoding, done) => done() }),
  });
  while (sent < Math.min(OUTSTANDING, total)) send();
  await client.idle();
  stopProgress();
  client.removeAllListeners();
  await walkAndDrain(client);
  await checkServersView(earlyAnswers);
  client.closeIdleConnections();

  if (restarts === 0)
    assert.ok(!counts.CONNECT_FAILED && !counts.TLS_FAILED, 'could not connect to a running server');
  assert.equal(ended, Math.max(sent, total), 'requests that ended');
  assert.deepEqual(
    [client.counts, readdirSync(folder), getEventListeners(signal, 'abort')],
    [{ queued: 0, running: 0 }, [], []],
  );
  assert.ok(sources.has('cache') && sources.has('shared'), 'nothing was cached or merged');
  assert.ok(counts['HTTP/1.1 206'] > 0, 'no download was resumed');
  for (const version of delegates ? ['1.1'] : ['1.1', '2.0'])
    assert.ok(counts[`HTTP/${version} 200`] > total / 5, `too few successes over ${version}`);
  return counts;
}

const show = (counts) =>
  console.table(Object.fromEntries(Object.entries(counts).toSorted(([a], [b]) => (a < b ? -1 : 1))));

const dispatcher = new Agent({ allowH2: true, connect: { ca } });
const delegating = new MultiClient({ dispatcher, ...TIMEOUTS });
console.log("Through a caller's dispatcher:");
show(await soak(delegating, Math.max(WARM_UP, Number(values.requests) / 10), true));
await Promise.all([delegating.close(), dispatcher.destroy()]);

const unpaced = new MultiClient(OWN);
console.log('Without adaptive and auth:');
show(await soak(unpaced, Math.max(WARM_UP, Number(values.requests) / 10)));
await unpaced.close();

// The first run compiles code and fills caches, which would look like a leak.
await soak(own, WARM_UP);
const before = await resources();
const startedAt = performance.now();
const counts = await soak(own, Number(values.requests));
console.log(
  `${values.requests} requests in ${((performance.now() - startedAt) / 1000).toFixed(0)} s, seed ${values.seed}, ${restarts} server restarts`,
);
const after = await resources();
await own.close();
const closed = await resources();
show(counts);
console.table({ before, after, closed });
server.disconnect();

assert.ok(tokens > 1, 'no token was refreshed');
assert.ok(after.heapMiB <= before.heapMiB + HEAP_SLACK_MIB, 'the heap grew');
assert.deepEqual([after.sockets, after.descriptors, closed.timers], [0, before.descriptors, 0]);
assert.ok(after.timers <= 1, "timers beside the client's one");
