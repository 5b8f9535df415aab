import { expect } from 'chai';
import Keyv from 'keyv';
import { Readable, Writable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setImmediate as turn, setTimeout as sleep } from 'node:timers/promises';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { gzipSync } from 'node:zlib';
import { newClient, textOf, times, until } from './support/client.js';
import { afterTest } from './support/hooks.js';
import { seededBytes, seededRandom } from './support/random.js';
import { bodyOf, serve } from './support/servers.js';

const ROUNDS = Number(process.env.MIXED_ROUNDS ?? 40);
const SIZES = [0, 10, 5000, 150_000];
const contentOf = (id) => seededBytes(SIZES[id % SIZES.length], id);

/** Chooses by the seed. Timing still varies from run to run, so the checks must hold for any order of events. */
function chooser(seed) {
  const random = seededRandom(seed);
  const pick = (...choices) => choices[Math.floor(random() * choices.length)];
  return { pick, maybe: (value, chance = 0.4) => (random() < chance ? value : undefined) };
}

/** Serves `/ID` in every way that a request may meet, and notes what no request may cause. */
async function serveMixed(seed) {
  const { pick } = chooser(seed);
  const state = { token: 0, thinking: 0, mostThinking: 0, wrong: [] };
  const site = await serve(async (request, response) => {
    const id = Number(request.url.slice(1));
    const upload = await bodyOf(request).catch(() => undefined);
    if (!upload) return;
    if (request.url === '/token') return response.end(`t${state.token}`);
    if (request.method === 'PUT' && !upload.equals(contentOf(id + 1))) state.wrong.push(`upload ${id}`);
    state.mostThinking = Math.max(state.mostThinking, ++state.thinking);
    await sleep(pick(0, 1, 8));
    state.thinking--;
    const { authorization } = request.headers;
    if (authorization && authorization !== `Bearer t${state.token}`) return response.writeHead(401).end();
    const content = contentOf(id);
    const control = pick(
      'no-store',
      'max-age=60',
      'no-cache',
      'max-age=0, stale-if-error=60',
      'max-age=0, stale-while-revalidate=60',
    );
    const cached = { 'cache-control': control, etag: `"${id}"` };
    const whole = () => response.writeHead(request.headers['if-none-match'] ? 304 : 200, cached).end(content);
    pick(
      ...times(8, () => whole),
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
  async (request, next) => (await turn(), next({ ...request, headers: { ...request.headers, 'x-a': 'b' } })),
  async (_request, next) => ({ ...(await next()), headers: {} }),
  (_request, next) => next().catch(() => next()),
  async (_request, next) => (await next(), next()),
  ({ url }) => ({ status: 200, body: contentOf(Number(url.split('/').at(-1))) }),
];

/** Each sends a request, and resolves to its status and bytes. */
const FACES = [
  async (client, url, options) => (await client.request(url, options)).response,
  async (client, url, options) => {
    const { response, body } = await client.stream(url, options);
    return { status: response.status, body: await buffer(body) };
  },
  async (client, url, { method, body, context: _context, ...options }) => {
    const response = await client.extend(options).fetch(url, { method, body });
    return { status: response.status, body: Buffer.from(await response.arrayBuffer()) };
  },
  async (client, url, options) => {
    const chunks = [];
    const write = (chunk, _encoding, done) => (chunks.push(chunk), setImmediate(done));
    const { response } = await client.request(url, { ...options, sink: new Writable({ write }) });
    return { status: response.status, body: Buffer.concat(chunks) };
  },
];

describe('features mixed at random', () => {
  for (let seed = 1; seed <= ROUNDS; seed++) {
    it(`end each request once, with its own bytes and within the limits (seed ${seed})`, async () => {
      const { pick, maybe } = chooser(seed);
      const { site, state } = await serveMixed(`server ${seed}`);
      const limit = pick(1, 3, 8);
      // A server goes on thinking about a request that was given up, so only calm rounds can count on its side.
      const isCalm = seed % 2 === 0;
      const client = newClient({
        baseUrl: site.url,
        [pick('maxConcurrency', 'maxConcurrencyPerHost')]: limit,
        adaptive: maybe({ maxWait: 300 }),
        rateLimit: maybe({ requests: 10, interval: 10 }),
        breaker: maybe({ failures: 3, outOf: 6, openFor: 5 }, 0.3),
        balance: maybe(true),
        maxConnectionAge: maybe(10),
        maxQueuedPerHost: maybe(20, 0.2),
        cache: maybe(pick(true, { maxSize: 400_000 }, { store: new Keyv() }), 0.5),
      });
      const bearer = () => textOf(client.request('/token', { retry: { delay: 0 } }));

      const endings = new Map();
      for (const event of ['response', 'error', 'cancel'])
        client.on(event, ({ request }) => endings.set(request, (endings.get(request) ?? 0) + 1));
      let sent = 0;
      const countSend = () => sent++;
      subscribe('undici:client:sendHeaders', countSend);
      afterTest(() => unsubscribe('undici:client:sendHeaders', countSend));

      const send = async (id) => {
        const upload = maybe(pick(contentOf(id + 1), () => Readable.from([contentOf(id + 1)])));
        const options = {
          method: upload ? 'PUT' : 'GET',
          body: upload,
          auth: maybe({ bearer }),
          retry: maybe({ limit: 3, delay: 1, when: maybe(() => undefined) }, 0.6),
          interceptors: maybe(times(pick(1, 2), () => pick(...INTERCEPTORS))),
          beforeSend: maybe(() => turn(), 0.2),
          priority: pick(0, 0, 1),
          hedgeAfter: isCalm ? undefined : maybe(2),
          timeout: isCalm ? undefined : maybe(6, 0.2),
          totalTimeout: isCalm ? undefined : maybe(15, 0.2),
          dedupe: maybe(true),
        };
        const result = await pick(...FACES)(client, `/${id}`, options).catch((error) => {
          const { code } = error.code ? error : error.cause;
          if (/INVALID|SINK|BODY|DECODE/.test(code ?? 'INVALID')) state.wrong.push(error.stack);
        });
        if (result?.status === 200 && !result.body.equals(contentOf(id))) state.wrong.push(`response ${id}`);
      };

      const pending: Promise<void>[] = [];
      for (let step = 0; step < 12; step++) {
        pending.push(...times(pick(0, 2, 6), (index) => send(pick(pending.length + index, 1, 2, 3))));
        pick(
          () => client.pause(),
          () => client.resume(),
          () => client.resume(),
          () => client.setLimits(site.host, maybe({ maxConcurrency: pick(1, limit) })),
          () => isCalm || pick(...client.handles())?.cancel(),
        )();
        await pick(
          turn,
          () => sleep(3),
          () => {},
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
      const own = [...endings].filter(([{ url }]) => url !== '/token');
      expect(own.map(([, count]) => count)).to.deep.equal(pending.map(() => 1));
      expect([client.counts, client.limitsOf(site.host).running]).to.deep.equal([
        { queued: 0, running: 0 },
        0,
      ]);
      if (isCalm) expect(state.mostThinking).to.be.at.most(limit);
    });
  }
});
