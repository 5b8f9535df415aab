import { expect } from 'chai';
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { MultiClient } from '../../../src/index.js';
import { fails, newClient, record, textOf, times, until } from '../../support/client.js';
import { after, answer, byPath, inTurn, never, ok, serve, serveHeld } from '../../support/servers.js';

const quota = (remaining, reset) => ({ 'x-ratelimit-remaining': remaining, 'x-ratelimit-reset': reset });
const statusesOf = (results) => results.map(({ response }) => response.status);

describe('adaptive', () => {
  it('spends an announced quota and no more, and says when it waits', async () => {
    let [left, resetAt] = [0, 0];
    const site = await serve((_request, response) => {
      if (performance.now() >= resetAt) [left, resetAt] = [10, performance.now() + 200];
      response
        .writeHead(
          left > 0 ? 200 : 403,
          quota(Math.max(--left, 0), (Math.ceil(resetAt - performance.now()) / 1000).toFixed(3)),
        )
        .end();
    });
    const client = newClient({ adaptive: true });
    const events = [];
    client.on('throttle', (event) => events.push(event));
    expect(statusesOf(await client.all(times(45, () => site.url)))).to.deep.equal(times(45, () => 200));
    expect(site.seen).to.have.length(45);
    expect(events[0])
      .to.include({ key: site.host, reason: 'quota' })
      .and.have.all.keys('key', 'reason', 'wait', 'maxConcurrency', 'rateLimit');
  });

  it('puts a refused request back in its place, with a new timeout and no retry used', async () => {
    const refusal = answer(429, { 'retry-after-ms': 300 });
    const site = await serve(byPath({ '/a': inTurn(refusal, refusal, answer(500), ok) }, ok));
    const client = newClient({ adaptive: true, maxConcurrency: 1, baseUrl: site.url });
    const retries = record(client, ['retry']);
    const first = client.request('/a', { timeout: 500, retry: { limit: 1, delay: 0 } });
    client.request('/b');
    await once(client, 'throttle');
    await until(() => first.state === 'queued');
    expect(client.limitsOf(site.host))
      .to.include({ running: 0, queued: 2 })
      .and.have.property('heldFor')
      .above(0);
    const { response, stats } = await first;
    expect([response.status, stats.attempts, retries.length]).to.deep.equal([200, 4, 1]);
    expect(site.seen.slice(0, 3).map(({ url }) => url)).to.deep.equal(['/a', '/a', '/a']);
  });

  it('sends again only what is safe to', async () => {
    for (const [refusal, options, status] of [
      [answer(429), { body: 'x' }, 200],
      [answer(403, quota(0, 0.01)), { body: 'x' }, 200],
      [answer(403, quota(5, 0.01)), {}, 403],
      [answer(503), { method: 'PUT', body: 'x' }, 200],
      [answer(503), { body: 'x' }, 503],
      [answer(429), { body: Readable.from(['x']) }, 429],
      [answer(429, { 'retry-after': 301 }), {}, 429],
      [answer(403, quota(0, 3600)), {}, 403],
    ]) {
      const { url } = await serve(inTurn(refusal, ok));
      const client = newClient({ adaptive: true });
      expect((await client.request(url, options)).response.status).to.equal(status);
      expect(await textOf(client.request(url))).to.equal('ok');
    }
  });

  it('sends again only the hop that was refused', async () => {
    const site = await serve(byPath({ '/order': answer(303, { location: '/' }) }, inTurn(answer(429), ok)));
    await newClient({ adaptive: true }).request(`${site.url}/order`, { body: 'x' });
    expect(site.seen.map(({ method }) => method)).to.deep.equal(['POST', 'GET', 'GET']);
  });

  it('returns refusals once it has waited maxWait, and paces again after a success', async () => {
    let handler = answer(503);
    const site = await serve((...pair) => handler(...pair));
    const client = newClient({ adaptive: { maxWait: 200 } });
    expect(statusesOf(await client.all(times(100, () => site.url)))).to.deep.equal(times(100, () => 503));
    expect(site.seen.length).to.be.at.most(130);
    handler = inTurn(ok, answer(429), ok);
    expect([await textOf(client.request(site.url)), await textOf(client.request(site.url))]).to.deep.equal([
      'ok',
      'ok',
    ]);
  });

  it('makes a retry that is over the budget wait, and does not drop it', async () => {
    // A 501 is no sign of overload, so only the budget can delay these retries.
    const paths = times(12, (index) => `/${index}`);
    const handlers = paths.map((path) => [path, inTurn(...times(3, () => answer(501)), ok)]);
    const { url } = await serve(byPath(Object.fromEntries(handlers)));
    const client = newClient({
      adaptive: true,
      baseUrl: url,
      retry: { limit: 3, delay: 0, statuses: [501] },
    });
    const delays = [];
    client.on('retry', ({ delay }) => delays.push(delay));
    expect([statusesOf(await client.all(paths)), delays.length]).to.deep.equal([times(12, () => 200), 36]);
    expect(delays[0]).to.equal(0);
    expect(Math.max(...delays)).to.be.above(0);
  });

  it('gives hedges a budget', async () => {
    const slow = await serve(after(30, ok));
    const client = newClient({ adaptive: true });
    let attempts = 0;
    for (let count = 0; count < 12; count++)
      attempts += (await client.request(slow.url, { hedgeAfter: 1 })).stats.attempts;
    expect(attempts).to.be.within(13, 20);
  });

  it('starts small, stays under the configured limits, and backs off after timeouts', async () => {
    const site = await serve(byPath({ '/never': never }, ok));
    const client = newClient({ adaptive: true, maxConcurrencyPerHost: 8, baseUrl: site.url });
    expect(client.limitsOf(site.host).maxConcurrency).to.equal(4);
    await client.all(times(100, () => '/'));
    expect(client.limitsOf(site.host).maxConcurrency).to.equal(8);
    await client.allSettled(
      times(8, () => '/never'),
      { timeout: 20 },
    );
    expect(client.limitsOf(site.host).maxConcurrency).to.be.below(4);
  });

  it('is off by default, and names a bad value', async () => {
    const site = await serve(answer(429, quota(0, 100)));
    expect(statusesOf(await newClient({ maxConcurrency: 1 }).all([site.url, site.url]))).to.deep.equal([
      429, 429,
    ]);
    for (const adaptive of ['yes', { maxWait: -1 }, { wait: 1 }])
      expect(() => new MultiClient({ adaptive })).to.throw(TypeError, 'adaptive');
  });
});

describe('a limit key', () => {
  it('takes the place of the host, and may have limits of its own, which are live', async () => {
    const [a, b] = [await serveHeld(), await serveHeld()];
    const client = newClient({ maxConcurrencyPerHost: 1 });
    for (const { url } of [a, b, a, b]) client.request(url, { limitKey: 'tenant' });
    client.request(a.url);
    expect(client.limitsOf('tenant')).to.deep.equal({
      maxConcurrency: 1,
      rateLimit: undefined,
      heldFor: 0,
      running: 1,
      queued: 3,
    });
    const rateLimit = { requests: 5, interval: 60_000 };
    client.setLimits('tenant', { maxConcurrency: 3, rateLimit });
    expect(client.limitsOf('tenant')).to.deep.include({
      maxConcurrency: 3,
      rateLimit,
      running: 3,
      queued: 1,
    });
    client.setLimits('tenant', undefined);
    expect([client.limitsOf('tenant').maxConcurrency, client.limitsOf(a.host).running]).to.deep.equal([1, 1]);
    expect(() => client.setLimits('tenant', { maxConcurrency: -1 })).to.throw(TypeError, 'maxConcurrency');
    await fails(client.request(a.url, { limitKey: 7 }), 'INVALID_REQUEST', 'limitKey');
  });

  it('is left behind, with the cost, by a redirect to another origin', async () => {
    const other = await serveHeld();
    const { url } = await serve(answer(302, { location: other.url }));
    const client = newClient({ rateLimitPerHost: { requests: 2, interval: 60_000 } });
    client.setLimits('tenant', { rateLimit: false });
    client.request(url, { limitKey: 'tenant', cost: 500 });
    await until(() => other.held.length === 1);
    expect([client.limitsOf('tenant').running, client.limitsOf(other.host).running]).to.deep.equal([0, 1]);
  });
});

describe('a cost', () => {
  it('is taken from the rates, which are live, and is refused if none could allow it', async () => {
    const { url } = await serve();
    const client = newClient({ rateLimit: { requests: 10, interval: 60_000 } });
    const handles = [6, 5, 9, 1].map((cost) => client.request(url, { cost }));
    await handles[0];
    expect(client.counts).to.deep.equal({ queued: 3, running: 0 });
    await fails(client.request(url, { cost: 11 }), 'INVALID_REQUEST', 'cost');
    await fails(client.request(url, { cost: -1 }), 'INVALID_REQUEST', 'cost');
    client.rateLimitPerHost = { requests: 8, interval: 60_000 };
    client.rateLimit = { requests: 100, interval: 60_000 };
    await fails(handles[2], 'INVALID_REQUEST', 'allows only 8');
    await Promise.all([handles[1], handles[3]]);
    client.rateLimit = undefined;
    expect([client.rateLimit, client.rateLimitPerHost.requests]).to.deep.equal([undefined, 8]);
    expect(() => (client.rateLimit = { requests: 0, interval: 1 })).to.throw(TypeError, 'rateLimit.requests');
  });
});

describe('a rate with a cost', () => {
  const rateLimit = { requests: 3, cost: 100, interval: 60_000 };
  for (const [where, limit] of Object.entries({
    'for the client': () => newClient({ rateLimit }),
    'for each host': () => newClient({ rateLimitPerHost: rateLimit }),
    'from setLimits': (host) => {
      const client = newClient();
      client.setLimits(host, { rateLimit });
      return client;
    },
  })) {
    it(`allows that many starts and that much cost, ${where}`, async () => {
      for (const [costs, allowed] of [
        [[20, 20, 20, 20], 3],
        [[0, 0.5, 0, 0], 3],
        [[60, 40, 1], 2],
      ] as const) {
        const site = await serve();
        const client = limit(site.host);
        const handles = costs.map((cost) => client.request(site.url, { cost }));
        await Promise.all(handles.slice(0, allowed));
        expect([client.counts, site.seen.length]).to.deep.equal([{ queued: 1, running: 0 }, allowed]);
        await fails(client.request(site.url, { cost: 101 }), 'INVALID_REQUEST', 'allows only 100');
      }
    });
  }

  it('lets the next start go when enough of both has come back', async () => {
    const { url } = await serve();
    for (const costs of [
      [1, 1, 1],
      [60, 60],
    ]) {
      const client = newClient({ rateLimit: { requests: 2, cost: 100, interval: 150 } });
      const startedAt = performance.now();
      await client.all(costs.map((cost) => ({ url, cost })));
      expect(performance.now() - startedAt).to.be.at.least(149);
    }
  });

  it('is kept apart for each host, is shown by limitsOf, and can be changed', async () => {
    const [a, b] = [await serve(), await serve()];
    const client = newClient({ rateLimitPerHost: rateLimit });
    await client.all([a.url, b.url], { cost: 100 });
    const waiting = client.request(a.url, { cost: 100 });
    expect(client.limitsOf(a.host)).to.deep.include({ rateLimit, queued: 1 });
    const raised = { ...rateLimit, cost: 200 };
    client.setLimits(a.host, { rateLimit: raised });
    await waiting;
    expect([a, b].map(({ host }) => client.limitsOf(host).rateLimit)).to.deep.equal([raised, rateLimit]);
  });

  it('names a bad cost', () => {
    for (const cost of [0, -1, '5', Number.NaN])
      expect(() => new MultiClient({ rateLimit: { ...rateLimit, cost } })).to.throw(
        TypeError,
        'rateLimit.cost',
      );
  });
});
