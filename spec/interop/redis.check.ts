import { Queue, Worker } from 'bullmq';
import { expect } from 'chai';
import { Redis } from 'ioredis';
import { setTimeout as sleep } from 'node:timers/promises';
import { CookieJar } from 'tough-cookie';
import { createProcessor } from '../../src/bullmq/index.js';
import { redisLimits } from '../../src/redis/index.js';
import { newClient, times, until } from '../support/client.js';
import { afterTest } from '../support/hooks.js';
import { freePorts, startProgram } from '../support/programs.js';
import { answer, inTurn, ok, serve } from '../support/servers.js';

const RATE = { requests: 4, interval: 300 };
const ONE_A_MINUTE = { requests: 1, interval: 60_000 };

/** Notes when each request arrives. */
async function serveTimed(handler = ok) {
  const arrivals = [];
  const site = await serve(
    (request, response) => (arrivals.push(performance.now()), handler(request, response)),
  );
  return Object.assign(site, { arrivals });
}

function expectRate({ arrivals }, count, { requests, interval } = RATE) {
  expect(arrivals).to.have.length(count);
  // Redis counts in whole milliseconds.
  for (let index = requests; index < count; index++)
    expect(arrivals[index] - arrivals[index - requests], `request ${index}`).to.be.above(interval - 5);
}

describe('with sharedLimits on redis-server', () => {
  let program;
  let port;
  let errors;
  beforeEach(async () => {
    [port] = await freePorts(1);
    errors = [];
    const args = ['--port', `${port}`, '--bind', '127.0.0.1', '--save', ''];
    const started = (program = await startProgram('redis-server', port, () => args));
    afterTest(() => started.stop('SIGKILL'));
  });

  async function connect() {
    const redis = new Redis(port, '127.0.0.1', { maxRetriesPerRequest: null }).on('error', () => {});
    afterTest(() => redis.disconnect());
    await redis.ping();
    return redis;
  }

  /** A client with a connection of its own, as another process would have. */
  async function sharing(options = {}) {
    const client = newClient({ sharedLimits: redisLimits(await connect()), ...options });
    return client.on('storeError', ({ error }) => errors.push(error));
  }
  const pair = (options) => Promise.all(times(2, () => sharing(options)));
  const sendFrom = (clients, count, urlOf) =>
    Promise.all(
      clients.flatMap((client, at) => times(count, (index) => client.request(urlOf(`${at}-${index}`)))),
    );

  function sendAside(client, ...input) {
    const handle = client.request(...input);
    handle.catch(() => {});
    return handle;
  }

  const meetings = {
    'plain clients': {},
    adaptive: { adaptive: true },
    'an interceptor and a token': { interceptors: [(_request, next) => next()], auth: { bearer: () => 't' } },
    'a jar, the cache and dedupe': { cookieJar: new CookieJar(), cache: true, dedupe: true },
    hedges: { hedgeAfter: 1 },
  };
  for (const [name, options] of Object.entries(meetings)) {
    it(`two clients keep one rate: ${name}`, async () => {
      const [site, clients] = [await serveTimed(), await pair({ rateLimitPerHost: RATE, ...options })];
      const results = await sendFrom(clients, 8, (id) => `${site.url}/${id}`);
      expectRate(site, 16);
      expect([errors, results.map(({ stats }) => stats.attempts)]).to.deep.equal([[], times(16, () => 1)]);
    });
  }

  it('retries and redirects keep it too', async () => {
    const failed = new Set();
    const site = await serveTimed(({ url }, response) => {
      if (url === '/end') response.end();
      else response.writeHead(failed.has(url) ? 302 : 500, { location: '/end' }).end();
      failed.add(url);
    });
    const clients = await pair({ rateLimitPerHost: RATE, retry: { delay: 0 } });
    await sendFrom(clients, 3, (id) => `${site.url}/${id}`);
    expectRate(site, 18);
  });

  it('a rate from setLimits is shared under its limitKey', async () => {
    const [site, clients] = [await serveTimed(), await pair({ limitKey: 'api' })];
    for (const client of clients) client.setLimits('api', { rateLimit: RATE });
    await sendFrom(clients, 4, () => site.url);
    expectRate(site, 8);
  });

  it('a Retry-After that one has heard holds the other', async () => {
    const site = await serve(answer(429, { 'retry-after': 60 }));
    const [first, second] = await pair();
    const redis = await connect();
    await first.request(site.url);
    await until(() => redis.exists(`multiclient:hold:${site.host}`));
    const handle = sendAside(second, site.url);
    await until(() => handle.waiting?.reason === 'quota');
    expect(handle.waiting.wait).to.be.within(30_000, 60_000);
    expect(site.seen).to.have.length(1);
  });

  it('the held request goes once the wait is over', async () => {
    const site = await serveTimed(inTurn(answer(429, { 'retry-after': 1 }), ok));
    const [first, second] = await pair();
    const redis = await connect();
    await first.request(site.url);
    await until(async () => (await redis.info('commandstats')).includes('cmdstat_set:'));
    expect((await second.request(site.url)).response.status).to.equal(200);
    expectRate(site, 2, { requests: 1, interval: 1000 });
  });

  it('the wait takes no slot and no timeout, and says why', async () => {
    const [limited, other] = [await serve(), await serve()];
    const [first, second] = await pair({ maxConcurrency: 1, rateLimitPerHost: ONE_A_MINUTE });
    await first.request(limited.url);
    const handle = sendAside(second, limited.url, { timeout: 400 });
    await second.request(other.url);
    await sleep(1200);
    // It asks again now and then, with a slot for that moment.
    await until(
      () => handle.waiting?.reason === 'rate' && handle.waiting.wait > 30_000 && !second.status().running,
    );
    expect(limited.seen).to.have.length(1);
  });

  it('a cost that one settles is free for the other', async () => {
    const { url } = await serve();
    const [first, second] = await pair({ rateLimitPerHost: { requests: 100, cost: 100, interval: 60_000 } });
    const { response } = await first.request(url, { cost: 80 });
    const handle = sendAside(second, url, { cost: 80, totalTimeout: 20_000 });
    await until(() => handle.waiting?.reason === 'rate');
    first.settleCost(response, 10);
    expect((await handle).response.status).to.equal(200);
  });

  it('with Redis killed midway, every request ends, under the rate of its own client', async () => {
    const [site, client] = [await serve(), await sharing({ rateLimitPerHost: RATE })];
    const startedAt = performance.now();
    const results = sendFrom([client], 20, () => site.url);
    await until(() => site.seen.length >= 4);
    await program.stop('SIGKILL');
    await results;
    expect([site.seen.length, errors[0]]).to.satisfy(
      ([count, error]) => count === 20 && error instanceof Error,
    );
    expect(performance.now() - startedAt).to.be.above(4 * RATE.interval - 5);
  });

  it('goes on while Redis is stalled, and shares again when it is back', async () => {
    const site = await serve();
    const [client, redis] = [
      await sharing({ rateLimitPerHost: { requests: 1e4, interval: 1000 } }),
      await connect(),
    ];
    await redis.call('client', 'pause', '60000', 'write');
    await sendFrom([client], 3, () => site.url);
    expect(errors[0].message).to.include('in time');
    await redis.call('client', 'unpause');
    await redis.set(`multiclient:hold:${site.host}`, 1, 'PX', 60_000);
    await until(async () => {
      const handle = sendAside(client, site.url);
      await until(() => handle.state === 'done' || handle.waiting?.reason === 'quota');
      return handle.state === 'queued';
    });
  });

  it('a Redis that always answers late is left alone, and does not slow each request', async () => {
    const [{ url }, limits] = [await serve(), redisLimits(await connect())];
    let [asked, answered] = [0, 0];
    const admit = (...args) => (
      asked++,
      sleep(520)
        .then(() => limits.admit(...args))
        .finally(() => answered++)
    );
    const client = await sharing({ sharedLimits: { ...limits, admit } });
    await client.request(url);
    await until(() => answered === 1);
    await sleep(1);
    await client.request(url);
    expect([asked, errors.length]).to.deep.equal([1, 1]);
  });

  it('a client and a BullMQ worker keep one rate', async () => {
    const [site, redis] = [await serveTimed(), await connect()];
    const client = await sharing({ rateLimitPerHost: RATE });
    const queue = new Queue('fetch', { connection: redis });
    const processor = createProcessor(newClient(), { redis, rateLimitPerHost: RATE });
    const worker = new Worker('fetch', processor, { connection: redis, concurrency: 10 });
    afterTest(() => Promise.all([worker.close(), queue.close()]));
    await worker.waitUntilReady();
    await queue.addBulk(times(8, () => ({ name: 'job', data: { url: site.url } })));
    await sendFrom([client], 8, () => site.url);
    await until(async () => (await queue.getCompletedCount()) === 8);
    expectRate(site, 16);
  });

  it('refuses what is no connection, or no shared limits', async () => {
    const redis = await connect();
    expect(() => redisLimits('redis://localhost')).to.throw(TypeError, 'ioredis');
    expect(() => newClient({ sharedLimits: redis })).to.throw(TypeError, 'redisLimits');
  });
});
