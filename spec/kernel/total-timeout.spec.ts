import { expect } from 'chai';
import { buffer } from 'node:stream/consumers';
import { runScript } from '../support/child.js';
import { fails, newClient, record, rejection, times } from '../support/client.js';
import { answer, deadUrl, hangUp, inTurn, never, serve } from '../support/servers.js';
import { endings, timed } from '../support/timed.js';

const hang = () => undefined;
const forever = () => new Promise(() => {});

describe('totalTimeout', () => {
  it('covers the queue, the exchange and all tries', async () => {
    const retry = { limit: 9, delay: () => 10 };
    const { clock, send } = timed({ maxConcurrency: 1, totalTimeout: 500 }, hang);
    const records = [send(0, undefined, { timeout: 200, retry }), send(0, undefined, { totalTimeout: 100 })];
    await clock.run();
    expect(endings(...records)).to.deep.equal([
      ['TOTAL_TIMEOUT', 500],
      ['TOTAL_TIMEOUT', 100],
    ]);
    expect(records.map(({ stats }) => [stats.attempts, stats.queueTime])).to.deep.equal([
      [3, 0],
      [0, 100],
    ]);
  });

  for (const [phase, options] of Object.entries({
    'a token': { auth: { bearer: forever } },
    'an interceptor': { interceptors: [forever] },
    'a hook': { beforeSend: forever },
    'the server': {},
  })) {
    it(`is an error event while it waits for ${phase}`, async () => {
      const client = newClient({ totalTimeout: 20 });
      const events = record(client);
      await fails(client.request((await serve(never)).url, options), 'TOTAL_TIMEOUT', '20 ms (totalTimeout)');
      await client.idle();
      expect([events, client.counts]).to.deep.equal([['error', 'idle'], { queued: 0, running: 0 }]);
    });
  }

  it('covers a streamed body', async () => {
    const { url } = await serve((_request, response) => response.write('a'));
    const { body } = await newClient().stream(url, { totalTimeout: 300 });
    expect((await rejection(buffer(body))).code).to.equal('TOTAL_TIMEOUT');
  });

  it('does not keep a process alive for a body that nobody reads', async () => {
    const { url } = await serve(answer(200, {}, Buffer.alloc(8_000_000)));
    expect(await runScript(`await new MultiClient({ totalTimeout: 600_000 }).fetch('${url}');`)).to.include({
      code: 0,
      stderr: '',
    });
  });

  it('fails at once, with the last response, if a backoff ends later', async () => {
    const { client, clock, send } = timed({ retry: { delay: () => 5000 }, totalTimeout: 1000 }, () => ({
      status: 500,
    }));
    const events = record(client, ['retry']);
    const one = send(0);
    await clock.run();
    expect([endings(one), one.error.response.status, events]).to.deep.equal([
      [['TOTAL_TIMEOUT', 10]],
      500,
      [],
    ]);
  });

  for (const [name, options] of Object.entries({ retry: { retry: 2 }, adaptive: { adaptive: true } })) {
    it(`fails all that a Retry-After outlasts at once, and no other, under ${name}`, async () => {
      const { clock, send } = timed({ ...options, maxConcurrency: 1, totalTimeout: 1000 }, (now) =>
        now === 0 ? { status: 429, headers: { 'retry-after': '3' } } : {},
      );
      const records = [send(0), send(0, undefined, { totalTimeout: 0 }), send(0), send(100)];
      await clock.run();
      expect(endings(...records)).to.deep.equal([
        ['TOTAL_TIMEOUT', 10],
        [200, 3020],
        ['TOTAL_TIMEOUT', 10],
        ['TOTAL_TIMEOUT', 100],
      ]);
      expect(records[0].error.response.status).to.equal(429);
    });
  }

  for (const name of ['rateLimit', 'rateLimitPerHost']) {
    it(`fails at once if ${name} allows no start in time`, async () => {
      const { clock, send } = timed(
        { [name]: { requests: 1, interval: 600 }, totalTimeout: 1000 },
        () => ({}),
      );
      const records = times(4, () => send(0));
      await clock.run();
      expect(endings(...records)).to.deep.equal([
        [200, 10],
        [200, 610],
        ['TOTAL_TIMEOUT', 600],
        ['TOTAL_TIMEOUT', 600],
      ]);
    });
  }

  it('fails at once if a spent quota is renewed later', async () => {
    const { clock, send } = timed({ adaptive: true, totalTimeout: 1000 }, () => ({
      headers: { ratelimit: '"a";r=0;t=60' },
    }));
    const records = [send(0), send(50)];
    await clock.run();
    expect(endings(...records)).to.deep.equal([
      [200, 10],
      ['TOTAL_TIMEOUT', 50],
    ]);
  });

  for (const options of [{}, { adaptive: true }, { cache: true }]) {
    it(`gives the slots to requests that can still finish, with ${JSON.stringify(options)}`, async () => {
      let count = 0;
      const { clock, send } = timed({ ...options, maxConcurrency: 10, totalTimeout: 500 }, () => ({
        after: 60 + ((37 * count++) % 81),
      }));
      // 200 a second, where 100 can be served.
      const records = times(2000, (index) => send(5 * index, `http://${'ab'[index % 2]}.test/${index}`));
      await clock.run();
      expect(records.filter(({ result }) => result === 200).length).to.be.above(950);
    });
  }
});

describe('error.response', () => {
  it('is the last response, though a later try got none', async () => {
    const { url } = await serve(inTurn(answer(503, { connection: 'close' }, 'busy'), hangUp));
    const error = await fails(newClient().request(url, { retry: { limit: 1, delay: 0 } }), 'CONNECTION_LOST');
    expect(error.response.text()).to.equal('busy');
  });

  it('is kept by a request that is cancelled while it waits to be resent', async () => {
    const { url } = await serve(answer(429, { 'retry-after': '30' }, 'later'));
    const client = newClient({ adaptive: true }).on('throttle', () => setImmediate(() => handle.cancel()));
    const handle = client.request(url);
    expect((await fails(handle, 'CANCELLED')).response.text()).to.equal('later');
  });
});

describe('stats.origin', () => {
  it("is the last exchange's, or else the URL's", async () => {
    const dead = await deadUrl();
    const { url } = await serve(answer(302, { location: `${dead}/b` }));
    const client = newClient();
    const unsent = client.request(`${url}/a`, { signal: AbortSignal.abort() });
    const errors = await Promise.all(
      [client.request(`${url}/a`), unsent, client.request('nonsense')].map(rejection),
    );
    expect(errors.map(({ stats }) => stats.origin)).to.deep.equal([dead, url, '']);
  });
});

describe('maxQueuedPerHost', () => {
  for (const options of [{}, { dedupe: true }, { interceptors: [(_request, next) => next()] }]) {
    it(`refuses for the one key that is full, with ${Object.keys(options)[0] ?? 'nothing else'}`, async () => {
      const { clock, send } = timed(
        { ...options, maxConcurrencyPerHost: 1, maxQueuedPerHost: 2 },
        () => ({}),
      );
      const records = [...times(4, (index) => send(0, `http://a.test/${index}`)), send(0, 'http://b.test/')];
      await clock.run();
      expect(records.map(({ result }) => result)).to.deep.equal([200, 200, 200, 'QUEUE_FULL', 200]);
      expect(records[3].error.message).to.include('maxQueuedPerHost');
    });
  }
});

describe('close({ timeout })', () => {
  it('lets requests finish until then, and cancels the rest', async () => {
    const { client, clock, send } = timed({}, (_now, { href }) =>
      href.endsWith('quick') ? { after: 50 } : undefined,
    );
    const records = [send(0, 'http://a.test/quick'), send(0), send(20)];
    let closedAt;
    clock.after(10, () => client.close({ timeout: 100 }).then(() => (closedAt = clock.now())));
    await clock.run();
    expect([endings(...records), closedAt]).to.deep.equal([
      [
        [200, 50],
        ['CANCELLED', 110],
        ['CLIENT_CLOSED', 20],
      ],
      110,
    ]);
  });

  it('does not wait out its time, and can shorten an earlier close', async () => {
    await newClient().close({ timeout: 3_600_000 });
    const client = newClient();
    const cancelled = fails(client.request((await serve(never)).url), 'CANCELLED');
    await Promise.all([client.close('SIGTERM'), client.close({ timeout: 0 }), cancelled]);
    expect(() => newClient().close({ timeout: -1 })).to.throw(TypeError, 'timeout must be');
  });
});
