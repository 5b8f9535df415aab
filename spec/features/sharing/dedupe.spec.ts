import { expect } from 'chai';
import { AsyncLocalStorage } from 'node:async_hooks';
import { fails, newClient, record, textOf, times, until } from '../../support/client.js';
import { afterTest } from '../../support/hooks.js';
import { answer, byPath, hangUp, inTurn, ok, serve, serveHeld } from '../../support/servers.js';
import { endings, timed } from '../../support/timed.js';

describe('dedupe', () => {
  it('gives each of several equal requests its own response from one exchange', async () => {
    const site = await serve(answer(200, { a: 'b', 'set-cookie': 'id=1' }, 'ok'));
    const client = newClient({ dedupe: true, maxQueued: 1, maxConcurrency: 1 });
    const events = record(client, ['start', 'response']);
    const results = await client.all(
      times(4, (index) => ({ url: site.url, headers: { 'x-request-id': index } })),
    );
    const [first, second, third] = results.map(({ response }) => response);
    first.body.fill(0);
    second.body.fill(0);
    second.headers.a = 'changed';
    expect([site.seen.length, third.text(), third.headers.a, events.length]).to.deep.equal([1, 'ok', 'b', 8]);
    expect(
      results.map(({ response, stats }) => [
        response.source,
        response.headers['set-cookie'],
        stats.bytesReceived,
      ]),
    ).to.deep.equal([['network', ['id=1'], 2], ...times(3, () => ['shared', undefined, 0])]);
    await client.request(site.url);
    expect([site.seen.length, client.counts]).to.deep.equal([2, { queued: 0, running: 0 }]);
  });

  it('counts a request once that joins a waiting exchange and gives it its slot', async () => {
    const site = await serve(byPath({ '/form': answer(303, { location: '/page' }), '/page': ok }));
    const client = newClient({ dedupe: true, maxConcurrency: 1 });
    await client.all([
      { url: `${site.url}/form`, method: 'POST' },
      { url: `${site.url}/page`, totalTimeout: 10_000 },
    ]);
    expect([site.seen.length, client.counts]).to.deep.equal([2, { queued: 0, running: 0 }]);
  });

  it('leaves alone what differs, is unsafe, is streamed or may get hidden credentials', async () => {
    const site = await serve();
    const client = newClient({ dedupe: true });
    const beforeSend = () => {};
    const pairs = [{ method: 'POST' }, { dedupe: false }, { responseBody: 'drop' }, { beforeSend }].flatMap(
      (each) => [each, each],
    );
    const others = [
      {},
      { method: 'HEAD' },
      { query: 'a' },
      { headers: { accept: 'a/b' } },
      { auth: { bearer: 'a' } },
      { maxResponseSize: 9 },
    ];
    await Promise.all([
      ...[...pairs, ...others].map((options) => client.request(site.url, options)),
      client.fetch(site.url),
      client.fetch(site.url),
    ]);
    expect(site.seen).to.have.length(16);
  });

  it('goes on when the first is cancelled, and stops when all are', async () => {
    const site = await serveHeld();
    const client = newClient({ dedupe: true });
    const progress = [];
    const handles = times(3, (index) => client.request(site.url, { onProgress: () => progress.push(index) }));
    await until(() => site.held.length === 1);
    handles[0].cancel();
    expect([handles.map(({ state }) => state), client.counts]).to.deep.equal([
      ['cancelled', 'running', 'running'],
      { queued: 0, running: 2 },
    ]);
    site.release();
    expect([await textOf(handles[1]), await textOf(handles[2]), progress]).to.deep.equal([
      'ok',
      'ok',
      [1, 2],
    ]);

    times(2, () => client.request(site.url));
    await until(() => site.held.length === 1);
    client.cancelAll();
    await until(() => site.sockets.size === 0);
    expect(client.limitsOf(site.host).running).to.equal(0);
  });

  it("keeps each request's timeouts, and lets none join an exchange that was too slow", async () => {
    const { clock, send, sent } = timed({ dedupe: true }, (now) => ({ after: now === 0 ? 1000 : 10 }));
    const records = [
      send(0, undefined, { timeout: 100 }),
      send(0, undefined, { totalTimeout: 200 }),
      send(50),
      send(300),
    ];
    await clock.run();
    expect(endings(...records)).to.deep.equal([
      ['TIMEOUT', 100],
      ['TOTAL_TIMEOUT', 200],
      [200, 1000],
      [200, 310],
    ]);
    expect(sent).to.have.length(2);
  });

  it('runs no timeout in the queue, and takes the highest priority of its requests', async () => {
    const { clock, send } = timed({ dedupe: true, maxConcurrency: 1, timeout: 150 }, () => ({ after: 100 }));
    const records = [
      send(0, 'http://a.test/1'),
      send(0, 'http://a.test/2'),
      send(0),
      send(50, undefined, { priority: 1 }),
    ];
    await clock.run();
    expect(records.map(({ endedAt, stats }) => [endedAt, stats.queueTime])).to.deep.equal([
      [100, 0],
      [300, 200],
      [200, 100],
      [200, 50],
    ]);
  });

  it("does not fail one request on another's deadline", async () => {
    const client = newClient({ dedupe: true, rateLimit: { requests: 1, interval: 300 } });
    const { url } = await serve();
    await client.request(url);
    await Promise.all([
      fails(client.request(url, { totalTimeout: 20 }), 'TOTAL_TIMEOUT'),
      client.request(url),
    ]);
  });

  it('serves a request that joins an exchange which had been given up as too late', async () => {
    const { clock, send } = timed({ dedupe: true, maxConcurrency: 4, totalTimeout: 500 }, () => ({
      after: 100,
    }));
    times(600, (index) => send(10 * index, `http://a.test/${index}`));
    const records = [send(2000), send(2490, undefined, { totalTimeout: 3000 })];
    await clock.run();
    expect([records[1].result, records[1].endedAt < 3000]).to.deep.equal([200, true]);
  });

  it('gives each resend under adaptive its own timeout', async () => {
    const { clock, send } = timed({ dedupe: true, adaptive: true, timeout: 500 }, (now) => ({
      status: now < 400 ? 429 : 200,
      after: 200,
    }));
    const records = times(2, () => send(0));
    await clock.run();
    expect(records.map(({ result, stats }) => [result, stats.attempts])).to.deep.equal([
      [200, 3],
      [200, 3],
    ]);
  });

  it('counts equal requests as one in the queue', async () => {
    const { clock, send } = timed({ dedupe: true, maxConcurrencyPerHost: 1, maxQueued: 5 }, () => ({}));
    const records = [
      send(0, 'http://a.test/first'),
      ...times(20, () => send(0)),
      send(1, 'http://b.test/1'),
      send(1, 'http://b.test/2'),
    ];
    await clock.run();
    expect(records.filter(({ result }) => result !== 200)).to.deep.equal([]);
  });

  it('gives each its own error, events and async context', async () => {
    const site = await serve(hangUp);
    const storage = new AsyncLocalStorage();
    const seen = [];
    const client = newClient({ dedupe: true }).on('error', ({ request }) =>
      seen.push([request.context, storage.getStore()]),
    );
    await Promise.all(
      times(2, (context) =>
        storage.run(context, () => fails(client.request(site.url, { context }), 'CONNECTION_LOST')),
      ),
    );
    expect([site.seen.length, seen]).to.deep.equal([
      1,
      [
        [0, 0],
        [1, 1],
      ],
    ]);
  });

  for (const [when, status] of [
    ['during its body', 200],
    ['while it waits to be resent', 429],
  ] as const) {
    it(`gives the last response to a request that ends ${when}, and its cookie only to the first`, async () => {
      const site = await serve((_request, reply) => {
        reply.writeHead(status, { 'retry-after': '5', 'set-cookie': 'id=1' }).write('a');
        if (status === 429) reply.end();
      });
      const client = newClient({ dedupe: true, adaptive: true, retry: 1 });
      let hasHead = false;
      client.on(status === 200 ? 'progress' : 'throttle', () => (hasHead = true));
      const handles = times(2, () => client.request(site.url));
      await until(() => hasHead && (status === 200 || client.counts.running === 0));
      client.cancelAll();
      const errors = await Promise.all(handles.map((handle) => fails(handle, 'CANCELLED')));
      expect(
        errors.map(({ response }) => [response?.status, response?.source, response?.headers['set-cookie']]),
      ).to.deep.equal([
        [status, 'network', ['id=1']],
        [status, 'shared', undefined],
      ]);
    });
  }

  it('gives the cookie of a response that is cut only to the first', async () => {
    const site = await serve((request, reply) =>
      reply.writeHead(200, { 'set-cookie': 'id=1' }).write('a', () => request.socket.destroy()),
    );
    const client = newClient({ dedupe: true });
    const errors = await Promise.all(times(2, () => fails(client.request(site.url), 'CONNECTION_LOST')));
    expect(errors.map(({ response }) => response.headers['set-cookie'])).to.deep.equal([['id=1'], undefined]);
  });

  it('counts the wait of a request that ends in the queue once, as it does with interceptors', async () => {
    const site = await serveHeld();
    const client = newClient({ maxConcurrency: 1 });
    const first = client.request(site.url);
    for (const options of [{ dedupe: true }, { interceptors: [(_request, next) => next()] }]) {
      const since = performance.now();
      const { stats } = await fails(
        client.request(site.url, { ...options, totalTimeout: 100 }),
        'TOTAL_TIMEOUT',
      );
      expect(stats.queueTime + stats.totalTime).to.be.within(1, performance.now() - since + 1);
    }
    first.cancel();
  });

  it('lets none join an exchange that its oldest request has given up on', async () => {
    const site = await serve(inTurn(() => {}, ok));
    const client = newClient({ dedupe: true });
    const [first, second] = times(2, () => client.request(site.url));
    await until(() => site.seen.length === 1);
    first.cancel();
    const { response } = await client.request(site.url, { timeout: 2000 });
    expect([response.source, second.state]).to.deep.equal(['network', 'running']);
    second.cancel();
  });

  it('does not wait for a slot that a redirected request holds', async () => {
    const site = await serve(byPath({ '/a': answer(302, { location: '/b' }) }, ok));
    const client = newClient({ dedupe: true, maxConcurrency: 1, baseUrl: site.url });
    const results = await client.all([{ url: '/a', method: 'POST' }, '/b', '/a', '/a']);
    expect(
      results.map(({ response, stats }) => [response.text(), response.history.length, stats.attempts]),
    ).to.deep.equal([
      ['ok', 1, 1],
      ['ok', 0, 1],
      ['ok', 1, 1],
      ['ok', 1, 1],
    ]);
  });

  it('does not give a read from before a write to one that comes after it', async () => {
    let early;
    const site = await serve(inTurn((_request, response) => (early = response), ok, answer(200, {}, 'new')));
    const client = newClient({ dedupe: true });
    const before = textOf(client.request(site.url));
    await until(() => early);
    await client.request(site.url, { method: 'PUT', dedupe: false });
    expect(await textOf(client.request(site.url))).to.equal('new');
    early.end('old');
    expect(await before).to.equal('old');
  });

  it('looks at each priority a few times, however many requests join or change theirs', async () => {
    const { url } = await serve();
    const client = newClient({ dedupe: true });
    const prototype = Object.getPrototypeOf(client.request(url));
    const { priorityOf } = prototype;
    let looks = 0;
    prototype.priorityOf = function (request) {
      return (looks++, priorityOf.call(this, request));
    };
    afterTest(() => (prototype.priorityOf = priorityOf));
    client.pause();
    const handles = times(2000, (priority) => client.request(url, { priority }));
    await until(() => looks >= 2000);
    for (const handle of handles.toReversed()) handle.priority = -1;
    client.resume();
    await Promise.all(handles);
    expect(looks).to.be.below(5 * 2000);
  });
});
