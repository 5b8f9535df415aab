import { expect } from 'chai';
import { Writable } from 'node:stream';
import { fails, newClient, record, times, until } from '../../support/client.js';
import { answer, deadUrl, serve } from '../../support/servers.js';
import { endings, timed } from '../../support/timed.js';

const breaker = { failures: 3, outOf: 5, openFor: 1000 };
const downUntil = (end, failure: object | undefined) => (now) => (now < end ? failure : {});

describe('the breaker', () => {
  it('opens at 15 of 20, fails at once, sends one probe each second, and closes', async () => {
    const { client, clock, send, sent, circuits } = timed(
      { breaker: true },
      downUntil(3000, { status: 500 }),
    );
    const records = times(200, (index) => send(20 * index));
    const other = send(1000, 'http://b.test/');
    let whileOpen;
    clock.after(1000, () => (whileOpen = client.limitsOf('a.test').circuit));
    await clock.run();
    expect(circuits).to.deep.equal([
      { key: 'a.test', state: 'open', at: 290 },
      { key: 'a.test', state: 'closed', at: 3310 },
    ]);
    expect(sent.slice(15, 19).map(({ at }) => at)).to.deep.equal([1000, 1300, 2300, 3300]);
    expect(endings(records[15], other, records[166])).to.deep.equal([
      ['CIRCUIT_OPEN', 300],
      [500, 1010],
      [200, 3330],
    ]);
    expect([whileOpen, client.limitsOf('a.test').circuit]).to.deep.equal(['open', 'closed']);
  });

  it('stays closed for scattered failures, 4xx and cancels', async () => {
    let count = 0;
    const { clock, send, circuits, client } = timed({ breaker }, (now) =>
      now < 2000 ? { status: [500, 404, 429][count++ % 3] } : undefined,
    );
    times(200, (index) => send(20 * index));
    clock.after(5000, () => client.cancelAll());
    await clock.run();
    expect([circuits, count]).to.deep.equal([[], 100]);
  });

  it('fails the queue and the backoffs as it opens, and is not retried', async () => {
    const retry = { limit: 5, delay: () => 5000, when: () => true };
    const { clock, send, sent } = timed({ breaker, retry, maxConcurrency: 1 }, () => ({ status: 503 }));
    const records = times(6, () => send(0));
    await clock.run();
    expect(endings(...records)).to.deep.equal(times(6, () => ['CIRCUIT_OPEN', 30]));
    expect([sent.length, records[0].error.response.status]).to.deep.equal([3, 503]);
  });

  for (const [name, options] of Object.entries({
    timeout: { timeout: 200 },
    totalTimeout: { totalTimeout: 200 },
    'totalTimeout behind a queue': { totalTimeout: 200, maxConcurrency: 2 },
    'the timeout of merged requests': { timeout: 200, dedupe: true },
    'totalTimeout under adaptive': { totalTimeout: 200, adaptive: true },
  })) {
    it(`opens on a server that hangs, by ${name}, and closes when it is back`, async () => {
      const { clock, send, circuits } = timed({ breaker, ...options }, downUntil(5000, undefined));
      times(400, (index) => send(20 * index));
      await clock.run();
      expect(circuits.map(({ state }) => state)).to.deep.equal(['open', 'closed']);
      expect([circuits[0].at < 1000, circuits[1].at <= 6030], JSON.stringify(circuits)).to.deep.equal([
        true,
        true,
      ]);
    });
  }

  it('does not blame the server for time that was spent in the queue', async () => {
    const { clock, send, circuits } = timed({ breaker, maxConcurrency: 4, totalTimeout: 250 }, () => ({
      after: 100,
    }));
    const records = times(40, () => send(0));
    await clock.run();
    expect([circuits, records.filter(({ result }) => result === 200).length]).to.deep.equal([[], 8]);
  });

  it('with adaptive, fails fast in an outage and serves again within openFor', async () => {
    const { clock, send, circuits } = timed({ breaker: true, adaptive: true }, (now) => ({
      status: now > 1000 && now < 11_000 ? 503 : 200,
    }));
    const records = times(700, (index) => send(20 * index));
    await clock.run();
    expect(circuits.map(({ state }) => state)).to.deep.equal(['open', 'closed']);
    expect(Math.max(...records.map(({ at, endedAt }) => endedAt - at))).to.be.below(1000);
    expect(records.filter(({ at, result }) => at > 12_030 && result !== 200)).to.deep.equal([]);
  });

  it('with adaptive, still waits out 429s', async () => {
    const { clock, send, circuits } = timed({ breaker, adaptive: true }, downUntil(20_000, { status: 429 }));
    const records = times(50, () => send(0));
    await clock.run();
    expect([circuits, records.filter(({ result }) => result !== 200)]).to.deep.equal([[], []]);
  });

  it('counts refused connections and cut bodies', async () => {
    const cut = await serve((request, response) =>
      response.writeHead(200, { 'content-length': 9 }).write('a', () => request.socket.destroy()),
    );
    for (const [url, code] of [
      [await deadUrl(), 'CONNECT_FAILED'],
      [cut.url, 'CONNECTION_LOST'],
    ]) {
      const client = newClient({ breaker: { ...breaker, openFor: 60_000 } });
      for (let count = 0; count < 3; count++) await fails(client.request(url), code);
      await fails(client.request(url), 'CIRCUIT_OPEN', '(breaker)');
    }
  });

  it('stays open if the body of its probe is cut, and does not open for a slow reader', async () => {
    const site = await serve((request, response) => {
      response
        .writeHead(200, { 'content-length': 9 })
        .write('a', () => request.url === '/cut' && request.socket.destroy());
    });
    const client = newClient({ breaker: { failures: 1, openFor: 1 } });
    const events = record(client, ['circuit']);
    await fails(client.request(site.url, { sink: new Writable({ write() {} }), timeout: 300 }), 'TIMEOUT');
    expect(events).to.deep.equal([]);
    await until(async () => (await client.allSettled([`${site.url}/cut`]), site.seen.length === 4));
    expect(events).to.deep.equal(['circuit']);
  });

  it('refuses a redirect to a key that is open, and lets an interceptor answer in its place', async () => {
    const down = await serve(answer(500));
    const front = await serve(answer(302, { location: down.url }));
    const client = newClient({ breaker: { failures: 1, openFor: 60_000 } });
    await client.request(down.url);
    await fails(client.request(front.url), 'CIRCUIT_OPEN');
    const interceptors = [(_request, next) => next().catch(({ code }) => ({ status: 200, body: code }))];
    expect((await client.request(down.url, { interceptors })).response.text()).to.equal('CIRCUIT_OPEN');
    expect(down.seen).to.have.length(1);
  });

  it('does not blame the server for time that ran out in beforeSend', async () => {
    const { url } = await serve();
    const client = newClient({ breaker });
    for (let count = 0; count < 5; count++)
      await fails(client.request(url, { timeout: 5, beforeSend: () => new Promise(() => {}) }), 'TIMEOUT');
    expect((await client.request(url)).response.status).to.equal(200);
  });

  for (const [every, changes] of [
    [6, []],
    [1, ['circuit']],
  ]) {
    it(`counts bodies that are cut together where their heads came: one in ${every}`, async () => {
      const open = [];
      const site = await serve(
        (_request, response) => open.push(response.writeHead(200)) && response.write('a'),
      );
      const client = newClient({ breaker: true, maxConcurrency: 0 });
      const events = record(client, ['circuit']);
      const bodies: Promise<unknown>[] = [];
      for (let count = 0; count < 120; count++)
        bodies.push((await client.fetch(site.url)).text().catch(() => {}));
      const isCut = (_each, index) => index % every === 0;
      for (const response of open.filter(isCut)) response.destroy();
      await Promise.all(bodies.filter(isCut));
      expect(events).to.deep.equal(changes);
      client.cancelAll();
    });
  }

  it('opens for a server that redirects to its own failing page', async () => {
    const { url } = await serve((request, response) =>
      (request.url === '/' ? answer(302, { location: '/down' }) : answer(500))(request, response),
    );
    const client = newClient({ breaker: { openFor: 60_000 } });
    for (let count = 0; count < 15; count++) await client.request(url);
    await fails(client.request(url), 'CIRCUIT_OPEN');
  });

  it('names a bad option', () => {
    for (const [value, text] of [
      ['on', 'breaker must be'],
      [{ failures: 6, outOf: 5 }, 'at most outOf'],
      [{ openFor: 0 }, 'openFor'],
      [{ ratio: 1 }, '"ratio"'],
    ])
      expect(() => newClient({ breaker: value })).to.throw(TypeError, text);
  });
});
