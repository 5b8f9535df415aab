import { expect } from 'chai';
import Keyv from 'keyv';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable, Writable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setImmediate as turn, setTimeout as sleep } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import { CookieJar } from 'tough-cookie';
import { slowStore } from './node/cache/support.js';
import { tempFolder } from './support/child.js';
import { newClient, textOf, times, until } from './support/client.js';
import { afterTest } from './support/hooks.js';
import { seededBytes, seededRandom } from './support/random.js';
import { bodyOf, serve } from './support/servers.js';

// The oracle: the server writes into each response its URL, caller, language and version. A caller must read only
// their own, and no older version than a write that had ended.

const ROUNDS = Number(process.env.MIXED_ROUNDS ?? 80);
const SIZES = [0, 10, 5000, 150_000];
const contentOf = (id) => seededBytes(SIZES[id % SIZES.length], id);
const pageOf = (label) => Buffer.concat([Buffer.from(`${JSON.stringify(label)}\n`), contentOf(label.id)]);

/** Chooses by the seed. Timing still varies from run to run, so the checks must hold for any order of events. */
function chooser(seed) {
  const random = seededRandom(seed);
  const pick = (...choices) => choices[Math.floor(random() * choices.length)];
  return { pick, maybe: (value, chance = 0.4) => (random() < chance ? value : undefined) };
}

/** Serves `/ID` in every way that a request may meet, and notes what no request may cause. */
async function serveMixed(seed) {
  const { pick } = chooser(seed);
  const state = { token: 0, thinking: 0, mostThinking: 0, wrong: [], versions: [], writes: new Map() };
  const site = await serve(async (request, response) => {
    const { url, headers, method } = request;
    const id = Number(url.slice(1));
    const upload = await bodyOf(request).catch(() => undefined);
    if (!upload) return;
    if (url.startsWith('/token/')) return response.end(`${url.slice(7)}.${state.token}`);
    if (method === 'PUT') {
      if (!upload.equals(contentOf(id + 1))) state.wrong.push(`upload ${id}`);
      state.versions[id] = (state.versions[id] ?? 0) + 1;
      if (!state.writes.has(headers['x-write'])) state.writes.set(headers['x-write'], state.versions[id]);
    }
    const [, user, token] = /^Bearer (\w+)\.(\d+)$/.exec(headers.authorization) ?? [];
    const caller = user ?? headers.cookie?.slice(3) ?? headers['x-shop-id'] ?? headers.signature ?? 'nobody';
    const version = state.versions[id] ?? 0;
    const content = pageOf({ id, caller, language: headers['accept-language'] ?? 'none', version });
    state.mostThinking = Math.max(state.mostThinking, ++state.thinking);
    await sleep(pick(0, 1, 8));
    state.thinking--;
    if (token && Number(token) !== state.token) return response.writeHead(401).end();
    const control = pick(
      ...times(3, () => 'max-age=60'),
      'no-store',
      'no-cache',
      'max-age=0, stale-if-error=60',
      'max-age=0, stale-while-revalidate=60',
    );
    // Like many a real one, its tag names only the version.
    const cached = { 'cache-control': control, etag: `"${version}"`, vary: 'accept-language' };
    const status = headers['if-none-match'] === cached.etag ? 304 : 200;
    const whole = () => response.writeHead(status, cached).end(content);
    pick(
      ...times(14, () => whole),
      () => response.writeHead(200, { ...cached, 'content-encoding': 'gzip' }).end(gzipSync(content)),
      () => response.writeHead(307, { location: request.url }).end('moved'),
      () => response.writeHead(429, { 'retry-after-ms': 5 }).end('slow down'),
      () => response.writeHead(500).end('broken'),
      () => (state.token++, whole()),
      () => request.socket.destroy(),
      () =>
        response
          .writeHead(200, { ...cached, 'content-length': content.length + 1 })
          .write(content, () => request.socket.destroy()),
    )();
  });
  return { site, state };
}

const INTERCEPTORS = [
  (_request, next) => next(),
  async (request, next) => (
    await turn(),
    next({ ...request, headers: { ...request.headers, 'x-request-id': 'b' } })
  ),
  async (_request, next) => ({ ...(await next()), headers: {} }),
  (_request, next) => next().catch(() => next()),
  async (_request, next) => (await next(), next()),
  () => ({ status: 203 }),
];

/** Each gives the options by which a user shows who they are. They are made once for each user. */
const WAYS = [
  (user, client) => ({
    auth: { bearer: () => textOf(client.request(`/token/${user}`, { retry: { delay: 0 } })) },
  }),
  (user, _client, url) => {
    const cookieJar = new CookieJar();
    cookieJar.setCookieSync(`id=${user}`, url);
    return { cookieJar };
  },
  (user, client) => ({
    auth: { bearer: () => textOf(client.get(`/token/${user}`, { retry: { delay: 0 } })), keep: false },
  }),
  (user) => ({ headers: { 'x-shop-id': user } }),
  (user) => ({ interceptors: [({ headers }, next) => next({ headers: { ...headers, 'x-shop-id': user } })] }),
  (user) => ({ beforeSend: ({ headers }) => void (headers.signature = user) }),
  (user) => ({ beforeSend: ({ headers }) => void (headers.signature = user), cache: { partition: user } }),
];

/** Each sends a request, and resolves to its status, bytes and, if it can tell, source. */
const FACES = [
  async (client, url, options) => (await client.request(url, options)).response,
  async (client, url, { method, ...options }) => {
    const handle = client[method.toLowerCase()](url, options);
    expect(await handle.text()).to.equal((await handle).response.text());
    return (await handle).response;
  },
  async (client, url, options) => (await client.pages(url, options).next()).value.response,
  async (client, url, options) => {
    const { response, body } = await client.stream(url, options);
    return { ...response, body: await buffer(body) };
  },
  async (client, url, { method, body, ...options }) => {
    const response = await client.extend(options).fetch(url, { method, body });
    return { status: response.status, body: Buffer.from(await response.arrayBuffer()) };
  },
  async (client, url, options) => {
    const chunks = [];
    const write = (chunk, _encoding, done) => (chunks.push(chunk), setImmediate(done));
    const { response } = await client.request(url, { ...options, sink: new Writable({ write }) });
    return { ...response, body: Buffer.concat(chunks) };
  },
  async (client, url, options) => {
    const saveTo = join(tempFolder(), 'page');
    const { response } = await client.request(url, { ...options, saveTo });
    return { ...response, body: response.ok ? readFileSync(saveTo) : response.body };
  },
];

describe('features mixed at random', () => {
  const tally = { calm: 0, served: 0, sources: new Set() };

  for (let seed = 1; seed <= ROUNDS; seed++) {
    it(`end each request once, with its caller's own and current bytes, within the limits (seed ${seed})`, async () => {
      const { pick, maybe } = chooser(seed);
      const { site, state } = await serveMixed(`server ${seed}`);
      const limit = pick(1, 3, 8);
      // A server goes on thinking about a request that was given up, so only calm rounds can count on its side.
      const isCalm = seed % 2 === 0;
      const stores = [{ store: new Keyv() }, { store: slowStore(() => pick(0, 2, 12)) }];
      const client = newClient({
        baseUrl: site.url,
        [pick('maxConcurrency', 'maxConcurrencyPerHost')]: limit,
        adaptive: maybe({ maxWait: 300 }),
        rateLimit: maybe({ requests: 10, interval: 10 }),
        breaker: maybe({ failures: 3, outOf: 6, openFor: 5 }, 0.3),
        balance: maybe(true),
        maxConnectionAge: maybe(10),
        maxQueuedPerHost: maybe(20, 0.2),
        cache: maybe(pick(true, true, { maxSize: 400_000 }, { ttl: 60_000 }, ...stores), 0.8),
      });
      const way = pick(...WAYS, WAYS[1]);
      const users = {
        nobody: client,
        ann: client.extend(way('ann', client, site.url)),
        bob: client.extend(pick(way, ...WAYS)('bob', client, site.url)),
      };

      const endings = new Map();
      for (const event of ['response', 'error', 'cancel'])
        client.on(event, ({ request }) => endings.set(request, (endings.get(request) ?? 0) + 1));
      client.on('response', ({ response }) => maybe(true) && client.settleCost(response, pick(0, 1, 2)));
      let sent = 0;
      const countSend = () => sent++;
      subscribe('undici:client:sendHeaders', countSend);
      afterTest(() => unsubscribe('undici:client:sendHeaders', countSend));

      /** By id, the newest version that an ended write is known to have made. */
      const written = [];
      const ids = [pick(1, 2, 3), pick(1, 2, 3)];
      let [count, served] = [0, 0];
      const send = async () => {
        const [id, name] = [pick(...ids, ...ids, 4 + count), String(count++)];
        const [caller, language] = [pick(...Object.keys(users)), pick('none', 'none', 'none', 'fr')];
        const upload = maybe(
          pick(contentOf(id + 1), () => Readable.from([contentOf(id + 1)])),
          0.15,
        );
        const own = { 'accept-language': language === 'none' ? undefined : language };
        const beforeSend = async ({ headers }, inherited) => (
          await inherited(),
          await turn(),
          Object.assign(headers, own)
        );
        const isByHook = maybe(true, 0.15);
        const options = {
          method: upload ? 'PUT' : 'GET',
          body: upload,
          headers: { 'x-write': upload && name, ...(!isByHook && own) },
          beforeSend: isByHook && beforeSend,
          retry: maybe({ limit: 3, delay: 1, when: maybe(() => undefined) }, 0.6),
          interceptors: maybe(times(pick(1, 2), () => pick(...INTERCEPTORS))),
          priority: pick(0, 0, 1),
          cost: pick(1, 1, 3),
          hedgeAfter: isCalm ? undefined : maybe(2),
          timeout: isCalm ? undefined : maybe(6, 0.2),
          totalTimeout: isCalm ? undefined : maybe(15, 0.2),
          dedupe: maybe(pick(true, true, false)),
        };
        const oldest = written[id] ?? 0;
        const result = await pick(...FACES)(users[caller], `/${id}`, options).catch((error) => {
          const { code } = error.code ? error : error.cause;
          if (/INVALID|SINK|BODY|DECODE/.test(code ?? 'INVALID')) state.wrong.push(error.stack);
        });
        written[id] = Math.max(written[id] ?? 0, state.writes.get(name) ?? 0);
        if (result?.status !== 200) return;
        served++;
        tally.sources.add(result.source);
        const label = JSON.parse(result.body.subarray(0, result.body.indexOf('\n')));
        const expected = { id, caller, language, version: Math.max(label.version, oldest) };
        if (!result.body.equals(pageOf(expected)))
          state.wrong.push({ expected, label, source: result.source });
      };

      const pending: Promise<void>[] = [];
      for (let step = 0; step < 16; step++) {
        pending.push(...times(pick(0, 2, 6), send));
        pick(
          () => client.pause(),
          () => client.resume(),
          () => client.resume(),
          () => client.setLimits(site.host, maybe({ maxConcurrency: pick(1, limit) })),
          () => isCalm || pick(...client.handles())?.cancel(),
        )();
        const { queued, running, keys } = client.status();
        expect({ queued, running }).to.deep.equal(client.counts);
        // A refresh of the cache is work too, though no request waits for it.
        if (queued + running > 0) expect(keys).to.have.length(1);
        for (const { state: now, waiting } of client.handles())
          expect(waiting !== undefined).to.equal(now === 'queued');
        await pick(
          turn,
          () => sleep(3),
          () => {},
          () => (client.resume(), Promise.all(pending)),
        )();
      }
      if (pick('close', 'close', 'destroy') === 'close') await client.close({ timeout: maybe(10, 0.2) });
      else {
        const destroyed = client.destroy();
        const sentBefore = sent;
        await destroyed;
        await Promise.all(pending);
        await until(() => site.sockets.size === 0);
        expect(sent, 'sent after destroy()').to.equal(sentBefore);
      }
      await Promise.all(pending);

      expect(state.wrong).to.deep.equal([]);
      const own = [...endings].filter(([{ url }]) => !url.startsWith('/token'));
      expect(own.map(([, ends]) => ends)).to.deep.equal(pending.map(() => 1));
      expect([client.counts, client.limitsOf(site.host).running]).to.deep.equal([
        { queued: 0, running: 0 },
        0,
      ]);
      expect(client.status().keys).to.deep.equal([]);
      if (!isCalm) return;
      expect(state.mostThinking).to.be.at.most(limit);
      tally.calm += count;
      tally.served += served;
    });
  }

  after('a fair share succeeds, by every way of sharing', () => {
    // One round that was picked by its name proves nothing of shares.
    if (tally.calm < 500) return;
    expect(tally.served / tally.calm).to.be.above(0.5);
    expect([...tally.sources]).to.include.members(['network', 'cache', 'revalidated', 'shared']);
  });
});
