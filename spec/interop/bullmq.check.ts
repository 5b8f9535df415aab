import { Queue, Worker } from 'bullmq';
import { expect } from 'chai';
import { Redis } from 'ioredis';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createProcessor } from '../../src/bullmq/index.js';
import { startNode } from '../support/child.js';
import { newClient, times, until } from '../support/client.js';
import { afterTest } from '../support/hooks.js';
import { freePorts, startProgram } from '../support/programs.js';
import {
  after as later,
  answer,
  byPath,
  deadUrl,
  echo,
  inTurn,
  ok,
  serve,
  serveTls,
} from '../support/servers.js';

describe('with BullMQ on redis-server', () => {
  let program;
  let port;
  let redis;
  let queue;
  before(async () => {
    [port] = await freePorts(1);
    program = await startProgram('redis-server', port, () => [
      '--port',
      `${port}`,
      '--bind',
      '127.0.0.1',
      '--save',
      '',
    ]);
    redis = new Redis(port, '127.0.0.1', { maxRetriesPerRequest: null });
  });
  after(async () => {
    redis?.disconnect();
    await program?.stop();
  });
  beforeEach(async () => {
    await redis.flushall();
    queue = new Queue('fetch', { connection: redis });
    afterTest(() => queue.close());
  });

  function startWorker(options = {}, client = newClient()) {
    const worker = new Worker('fetch', createProcessor(client, { redis, ...options }), {
      connection: redis,
      concurrency: 10,
    });
    afterTest(() => worker.close());
    return worker;
  }

  async function reaching(states, { id }) {
    await until(async () => states.includes(await queue.getJobState(id)));
    return queue.getJob(id);
  }
  const run = async (data, attempts = 3) =>
    reaching(['completed', 'failed'], await queue.add('job', data, { attempts }));

  it('a job returns its status, headers, body and stats, as text or base64', async () => {
    const { url } = await serve(byPath({ '/bytes': answer(404, { a: 'b' }, Buffer.of(0xff, 0)) }));
    startWorker();
    const { returnvalue: text } = await run({
      url,
      method: 'PUT',
      query: { a: 1 },
      body: '/wA=',
      bodyEncoding: 'base64',
    });
    expect(text)
      .to.have.all.keys('status', 'headers', 'body', 'bodyEncoding', 'stats')
      .and.include({ bodyEncoding: 'utf8' });
    expect(JSON.parse(text.body)).to.include({ method: 'PUT', url: '/?a=1', body: '\xff\0' });
    const { returnvalue: bytes } = await run({ url: `${url}/bytes` });
    expect(bytes).to.nested.include({ status: 404, 'headers.a': 'b', body: '/wA=', bodyEncoding: 'base64' });
  });

  it("bad data, and options that touch the worker's files, proxy or guard, are unrecoverable and unsent", async () => {
    const site = await serve(echo);
    startWorker();
    const fields = {
      saveTo: 'file',
      proxy: false,
      proxyFromEnv: false,
      tls: {},
      allowAddress: null,
      maxResponseSize: 0,
      timeout: 'long',
      body: {},
      bodyEncoding: 'hex',
    };
    const cases = Object.entries(fields).map(([name, value]) => [name, { url: site.url, [name]: value }]);
    cases.push(
      ['url', { url: 'file:///a' }],
      ['object', 'text'],
      ['proxy-authorization', { url: site.url, headers: { 'Proxy-Authorization': 'a' } }],
    );
    for (const [name, data] of cases) {
      const { attemptsMade, failedReason } = await run(data);
      expect(attemptsMade).to.equal(1);
      expect(failedReason)
        .to.match(/^INVALID_REQUEST/)
        .and.include(name);
    }
    expect(site.accepted).to.equal(0);
  });

  it("lasting failures are unrecoverable, and passing ones follow the job's attempts", async () => {
    const site = await serve(
      byPath({ '/flaky': inTurn(answer(502), ok), '/gone': answer(404), '/down': answer(500) }),
    );
    startWorker({}, newClient({ retry: 5, allowAddress: (ip) => ip === '127.0.0.1' }));
    const cases = [
      [{ url: (await serveTls()).url }, '1 TLS_FAILED'],
      [{ url: `http://127.0.0.2:${site.port}` }, '1 ADDRESS_BLOCKED'],
      [{ url: `${site.url}/gone`, failOnStatus: true }, '1 HTTP_STATUS'],
      [{ url: await deadUrl() }, '3 CONNECT_FAILED'],
      [{ url: `${site.url}/down` }, '3 HTTP_STATUS'],
      [{ url: `${site.url}/flaky` }, '2 ok'],
    ];
    for (const [data, expected] of cases) {
      const job = await run(data);
      expect(`${job.attemptsMade} ${job.returnvalue?.body ?? job.failedReason.split(':')[0]}`).to.equal(
        expected,
      );
    }
    expect(site.seen).to.have.length(6);
  });

  it("a job over its host's rate is delayed, using neither an attempt nor the worker's one slot", async () => {
    const [limited, other] = [await serve(), await serve()];
    startWorker({ rateLimitPerHost: { requests: 1, interval: 600_000 } });
    await run({ url: limited.url });
    const delayed = await reaching(['delayed'], await queue.add('job', { url: limited.url }));
    expect([
      delayed.attemptsMade,
      (await run({ url: other.url })).returnvalue.status,
      limited.seen.length,
    ]).to.deep.equal([0, 200, 1]);
  });

  it("a job whose permit runs out in the client's queue is delayed, and not sent on it", async () => {
    const [site, client] = [await serve(), newClient()];
    client.pause();
    startWorker({ rateLimitPerHost: { requests: 1, interval: 100 } }, client);
    const job = await reaching(['delayed'], await queue.add('job', { url: site.url }));
    client.resume();
    expect([(await reaching(['completed'], job)).attemptsMade, site.seen.length]).to.deep.equal([1, 1]);
  });

  it('a Retry-After holds that host back for every worker, until it is over', async () => {
    const arrivals = [];
    const busy = await serve((request, response) =>
      (arrivals.push(performance.now()) === 1 ? answer(429, { 'retry-after': '1' }) : ok)(request, response),
    );
    times(2, () => startWorker());
    expect((await run({ url: busy.url }, 1)).failedReason).to.include('429');
    const jobs = await Promise.all(times(6, () => run({ url: busy.url }, 1)));
    expect(jobs.map((job) => job.returnvalue.status)).to.deep.equal(times(6, () => 200));
    expect(arrivals[1] - arrivals[0]).to.be.at.least(999);
  });

  it('three worker processes finish 3,000 jobs within the rate, though one is killed midway', async () => {
    const rate = { requests: 100, interval: 250 };
    const arrivals = [];
    const site = await serve((request, response) => {
      if (arrivals.push(performance.now()) === 1500) workers[0].child.kill('SIGKILL');
      later(5, ok)(request, response);
    });
    const script = join(import.meta.dirname, 'bullmq-worker.js');
    const workers = times(3, () => startNode([script, `${port}`, 'fetch', JSON.stringify(rate)]));
    await until(() => workers.every(({ output }) => output.stdout));
    await queue.addBulk(times(3000, (index) => ({ name: 'job', data: { url: `${site.url}/${index}` } })));
    for (let waits = 0; waits < 500 && (await queue.getCompletedCount()) < 3000; waits++) await sleep(200);

    expect(await queue.getJobCounts('completed', 'failed')).to.include({ completed: 3000, failed: 0 });
    expect([new Set(site.seen.map(({ url }) => url)).size, workers[0].child.signalCode]).to.deep.equal([
      3000,
      'SIGKILL',
    ]);
    const shortestSpan = Math.min(
      ...arrivals.slice(rate.requests).map((time, index) => time - arrivals[index]),
    );
    expect(shortestSpan).to.be.at.least(rate.interval);
  });

  it('bad arguments are named', () => {
    expect(() => createProcessor({}, { redis })).to.throw(TypeError, 'client');
    expect(() => createProcessor(newClient(), {})).to.throw(TypeError, 'ioredis');
    expect(() => createProcessor(newClient(), { redis, rateLimit: 1 })).to.throw(TypeError, 'rateLimit');
    expect(() => createProcessor(newClient(), { redis, rateLimitPerHost: { requests: 1 } })).to.throw(
      TypeError,
      'interval',
    );
    for (const cost of [0, -1, 0.5, '5', Infinity, Number.NaN]) {
      const rateLimitPerHost = { requests: 1, cost, interval: 1 };
      expect(() => createProcessor(newClient(), { redis, rateLimitPerHost })).to.throw(TypeError, 'cost');
    }
  });

  /** Notes when each request comes, and what it costs by its query. */
  async function serveTimed(handler = ok) {
    const arrivals = [];
    const site = await serve((request, response) => {
      arrivals.push({ time: performance.now(), cost: Number(request.url.split('?')[1] ?? 1) });
      handler(request, response);
    });
    return Object.assign(site, { arrivals });
  }
  const mostWithin = (arrivals, interval) =>
    Math.max(
      ...arrivals.map(({ time }) =>
        arrivals
          .filter((other) => other.time >= time && other.time < time + interval)
          .reduce((sum, { cost }) => sum + cost, 0),
      ),
    );

  it('jobs with one limitKey share a rate over hosts, by their costs, and a costly one gets its turn', async () => {
    const sites = [await serveTimed(), await serveTimed()];
    const options = { rateLimitPerHost: { requests: 10, interval: 300 } };
    startWorker(options);
    startWorker(options);
    const costs = times(40, (index) => (index === 12 ? 10 : index % 3 ? 1 : 2.5));
    const jobs = costs.map((cost, index) =>
      run({ url: `${sites[index % 2].url}/?${cost}`, cost, limitKey: 'tenant' }),
    );
    expect((await Promise.all(jobs)).map(({ returnvalue }) => returnvalue.status)).to.deep.equal(
      times(40, () => 200),
    );
    expect(
      mostWithin(
        sites.flatMap(({ arrivals }) => arrivals),
        300,
      ),
    ).to.be.at.most(10);
    expect((await run({ url: sites[0].url, cost: 11 })).failedReason)
      .to.include('INVALID_REQUEST')
      .and.include('cost');
  });

  it("redirects count against the rate, and the client's own beforeSend still runs", async () => {
    const site = await serveTimed(byPath({ '/moved': answer(302, { location: '/' }) }, ok));
    startWorker(
      { rateLimitPerHost: { requests: 4, interval: 200 } },
      newClient({ beforeSend: ({ headers }) => void (headers.signed = 'yes') }),
    );
    await Promise.all(times(8, () => run({ url: `${site.url}/moved` })));
    expect([
      site.seen.filter(({ headers }) => headers.signed).length,
      mostWithin(site.arrivals, 200),
    ]).to.deep.equal([16, 4]);
  });

  it("a redirect's wait for the rate is no part of the timeout", async () => {
    const { url } = await serve(byPath({ '/moved': answer(302, { location: '/' }) }, ok));
    startWorker({ rateLimitPerHost: { requests: 1, interval: 1500 } }, newClient({ timeout: 1000 }));
    expect((await run({ url: `${url}/moved` }, 1)).returnvalue.status).to.equal(200);
  });

  it("a redirect's quota is shared, also by a layer with a key of its own", async () => {
    const headers = { location: '/', 'x-ratelimit-remaining': 0, 'x-ratelimit-reset': 30 };
    const site = await serve(answer(302, headers));
    startWorker({}, newClient().extend({ limitKey: 'own' }));
    await reaching(['delayed'], await queue.add('job', { url: site.url }));
    expect([site.seen.length, (await redis.pttl(`multiclient:hold:${site.host}`)) > 20_000]).to.deep.equal([
      1,
      true,
    ]);
  });

  for (const adaptive of [false, true]) {
    it(`a quota that one worker has used up holds its key for all${adaptive ? ', with an adaptive client' : ''}`, async () => {
      const headers = { 'x-ratelimit-remaining': 0, 'x-ratelimit-reset': 1 };
      const site = await serveTimed(inTurn(answer(adaptive ? 429 : 200, headers), ok));
      const first = startWorker({}, newClient({ adaptive }));
      const job = await queue.add('job', { url: site.url, limitKey: 'key' });
      await until(async () => (await redis.pttl('multiclient:hold:key')) > 0);
      await first.pause(true);
      startWorker();
      await Promise.all([run({ url: site.url, limitKey: 'key' }), reaching(['completed'], job)]);
      expect(site.arrivals[1].time - site.arrivals[0].time).to.be.at.least(990);
    });
  }

  it('a 403 with no quota left is tried again', async () => {
    const refusal = answer(403, { 'x-ratelimit-remaining': 0, 'x-ratelimit-reset': 0.1 });
    startWorker();
    expect((await run({ url: (await serve(inTurn(refusal, ok))).url })).returnvalue.status).to.equal(200);
  });

  it('a 529 fails the attempt, and the next one is made', async () => {
    startWorker();
    const job = await run({ url: (await serve(inTurn(answer(529), ok))).url });
    expect([job.attemptsMade, job.returnvalue.status]).to.deep.equal([2, 200]);
  });

  for (const status of [403, 529]) {
    it(`a ${status} with Retry-After fails the attempt and holds the key, though quota is left`, async () => {
      const site = await serve(answer(status, { 'retry-after': 600, 'x-ratelimit-remaining': 50 }));
      startWorker();
      expect((await run({ url: site.url }, 1)).failedReason).to.include(`answered ${status}`);
      await reaching(['delayed'], await queue.add('job', { url: site.url }));
      expect(site.seen).to.have.length(1);
    });
  }

  it('a plain 403 completes, and holds nothing', async () => {
    const site = await serve(answer(403));
    startWorker();
    expect((await run({ url: site.url })).returnvalue.status).to.equal(403);
    expect(await redis.keys('multiclient:*')).to.deep.equal([]);
  });

  it('a connection with stringNumbers delays jobs for a hold, a cost and a permit', async () => {
    const textual = new Redis(port, '127.0.0.1', { stringNumbers: true });
    afterTest(() => textual.disconnect());
    const site = await serve();
    await redis.set('multiclient:hold:held', 1, 'PX', 600_000);
    startWorker({ redis: textual, rateLimitPerHost: { requests: 2, cost: 10, interval: 600_000 } });
    for (const data of [{ limitKey: 'cost', cost: 10 }, { limitKey: 'permit' }, { limitKey: 'permit' }])
      expect((await run({ url: site.url, ...data })).returnvalue.status).to.equal(200);
    for (const limitKey of ['held', 'cost', 'permit']) {
      const job = await reaching(['delayed', 'failed'], await queue.add('job', { url: site.url, limitKey }));
      expect([job.failedReason, job.attemptsMade]).to.deep.equal([undefined, 0]);
      expect(job.delay).to.be.within(500_000, 601_000);
    }
    expect(site.seen).to.have.length(3);
  });

  it('a rate with a cost allows that many starts and that much cost, whichever runs out first', async () => {
    const { url } = await serve();
    startWorker({ rateLimitPerHost: { requests: 3, cost: 100, interval: 600_000 } });
    for (const [limitKey, costs, expected] of [
      ['starts', [20, 20, 20, 20], 'completed completed completed delayed'],
      ['free', [0, 0.5, 0, 0], 'completed completed completed delayed'],
      ['cost', [60, 40, 1], 'completed completed delayed'],
      ['too much', [101, 100], 'failed completed'],
    ]) {
      const states = [];
      for (const cost of costs) {
        const job = await queue.add('job', { url, limitKey, cost });
        states.push(await (await reaching(['completed', 'delayed', 'failed'], job)).getState());
      }
      expect(states.join(' '), limitKey).to.equal(expected);
    }
  });

  it('workers keep to both the starts and the cost of a rate until every job is done', async () => {
    const site = await serveTimed();
    times(2, () => startWorker({ rateLimitPerHost: { requests: 5, cost: 100, interval: 200 } }));
    const costs = times(24, (index) => (index % 6 ? 2 : 70));
    await Promise.all(costs.map((cost) => run({ url: `${site.url}/?${cost}`, cost })));
    const starts = site.arrivals.map(({ time }) => ({ time, cost: 1 }));
    expect(starts).to.have.length(24);
    expect(mostWithin(starts, 200)).to.be.at.most(5);
    expect(mostWithin(site.arrivals, 200)).to.be.at.most(100);
  });

  it('worker.cancelJob stops the request', async () => {
    const site = await serve(() => {});
    const worker = startWorker();
    const job = await queue.add('job', { url: site.url });
    await until(() => site.seen.length === 1);
    worker.cancelJob(job.id);
    expect((await reaching(['failed'], job)).failedReason).to.match(/^CANCELLED/);
    await until(() => site.sockets.size === 0);
  });

  it('the holds, turns and permits of format 1 are obeyed', async () => {
    const [held, spent] = [await serveTimed(), await serveTimed()];
    const storedAt = performance.now();
    await redis.set(`multiclient:hold:${held.host}`, 1, 'PX', 500);
    await redis.set(`multiclient:turn:${spent.host}`, 2, 'PX', 3_600_000);
    for (const permit of [0, 1]) await redis.set(`multiclient:permit:${spent.host}:${permit}`, 1, 'PX', 500);
    startWorker({ rateLimitPerHost: { requests: 2, interval: 500 } });
    await Promise.all([held, spent].map(({ url }) => run({ url })));
    for (const { arrivals } of [held, spent]) expect(arrivals[0].time - storedAt).to.be.at.least(490);
  });
});
