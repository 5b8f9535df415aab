import { expect } from 'chai';
import { CookieJar } from 'tough-cookie';
import { runScript } from '../../support/child.js';
import { newClient, times, until } from '../../support/client.js';
import { answer, deadUrl, inTurn, never, ok, serve, serveHeld } from '../../support/servers.js';

const MINUTE = 60_000;
const forever = () => new Promise(() => {});
const ONE_A_MINUTE = { requests: 1, interval: MINUTE };
const SPENT = { 'ratelimit-limit': 1, 'ratelimit-remaining': 0, 'ratelimit-reset': 60 };

/** Sends a request that the test will not wait for. */
function send(client, ...input) {
  const handle = client.request(...input);
  handle.catch(() => {});
  return handle;
}

/** Waits until the request gives this reason, checks that its key gives the same, and returns the wait. */
async function waitFor(client, handle, reason) {
  let seen;
  await until(() => (seen = [handle.waiting, handle.state, client.status().keys])[0]?.reason === reason);
  const [waiting, state, keys] = seen;
  expect(state).to.equal('queued');
  expect(keys.map((key) => key.waiting?.reason)).to.deep.equal([reason]);
  return waiting.wait;
}

const MEETINGS = {
  'a plain request': () => ({}),
  'an interceptor': () => ({ interceptors: [(_request, next) => next()] }),
  'a token': () => ({ auth: { bearer: () => 'token' } }),
  'a jar': () => ({ cookieJar: new CookieJar() }),
  'the cache': () => ({ cache: true }),
  dedupe: () => ({ dedupe: true }),
};

for (const [name, optionsOf] of Object.entries(MEETINGS)) {
  describe(`waiting and status, with ${name}`, () => {
    const clientWith = (options = {}) => newClient({ ...optionsOf(), ...options });

    it('paused, and nothing once it runs or has ended', async () => {
      const [site, client] = [await serveHeld(), clientWith()];
      client.pause();
      const handle = send(client, site.url);
      expect(await waitFor(client, handle, 'paused')).to.equal(undefined);
      client.resume();
      await until(() => site.held.length === 1);
      expect([handle.waiting, client.status().keys[0].waiting]).to.deep.equal([undefined, undefined]);
      site.release();
      await handle;
      expect([handle.waiting, client.status().keys]).to.deep.equal([undefined, []]);
    });

    for (const limit of ['maxConcurrency', 'maxConcurrencyPerHost']) {
      it(`concurrency, under ${limit}`, async () => {
        const [site, client] = [await serve(never), clientWith({ [limit]: 1 })];
        const handles = times(2, (index) => send(client, `${site.url}/${index}`));
        await until(() => site.seen.length === 1);
        expect(await waitFor(client, handles[1], 'concurrency')).to.equal(undefined);
      });
    }

    for (const limit of ['rateLimit', 'rateLimitPerHost']) {
      it(`rate, under ${limit}`, async () => {
        const [{ url }, client] = [await serve(), clientWith({ [limit]: ONE_A_MINUTE })];
        await client.request(url);
        expect(await waitFor(client, send(client, url), 'rate')).to.be.within(MINUTE / 2, MINUTE);
      });
    }

    it('quota, when the server says that it is spent', async () => {
      const [{ url }, client] = [await serve(answer(200, SPENT)), clientWith({ adaptive: true })];
      await client.request(url);
      expect(await waitFor(client, send(client, url), 'quota')).to.be.within(MINUTE / 2, 1.1 * MINUTE);
    });

    it('quota, for a request that adaptive will send again after a Retry-After', async () => {
      const [{ url }, client] = [
        await serve(answer(429, { 'retry-after': 30 })),
        clientWith({ adaptive: true }),
      ];
      expect(await waitFor(client, send(client, url), 'quota')).to.be.within(15_000, 40_000);
    });

    it('quota, behind a request that retry will send again after a Retry-After', async () => {
      const [{ url }, client] = [await serve(answer(429, { 'retry-after': 30 })), clientWith({ retry: 1 })];
      send(client, url);
      await until(() => client.status().retries === 1);
      expect(await waitFor(client, send(client, `${url}/b`), 'quota')).to.be.within(15_000, 40_000);
    });

    it('backoff', async () => {
      const [{ url }, client] = [await serve(answer(500)), clientWith({ retry: { delay: () => MINUTE } })];
      expect(await waitFor(client, send(client, url), 'backoff')).to.be.within(MINUTE / 2, MINUTE);
      expect(client.status()).to.include({ queued: 1, running: 0, retries: 1 });
    });

    it('quota, for a retry after a Retry-After', async () => {
      const [{ url }, client] = [await serve(answer(429, { 'retry-after': 20 })), clientWith({ retry: 1 })];
      expect(await waitFor(client, send(client, url), 'quota')).to.be.within(10_000, 30_000);
    });

    it('token', async () => {
      const [{ url }, client] = [await serve(), clientWith({ auth: { bearer: forever } })];
      expect(await waitFor(client, send(client, url), 'token')).to.equal(undefined);
    });

    it('hook, in an interceptor', async () => {
      let isIn = false;
      const interceptors = [() => ((isIn = true), forever())];
      const [{ url }, client] = [await serve(), clientWith({ interceptors })];
      const handle = send(client, url);
      await until(() => isIn);
      expect(await waitFor(client, handle, 'hook')).to.equal(undefined);
    });
  });
}

describe('waiting', () => {
  it('hook, in a store', async () => {
    let isIn = false;
    const store = { get: () => ((isIn = true), forever()), set() {}, delete() {} };
    const [{ url }, client] = [await serve(), newClient({ cache: { store } })];
    const handle = send(client, url);
    await until(() => isIn);
    expect(handle.waiting).to.deep.equal({ reason: 'hook', wait: undefined });
  });

  it('token, for a function of its own', async () => {
    const [{ url }, client] = [await serve(), newClient()];
    const handle = send(client, url, { auth: { bearer: forever } });
    expect(await waitFor(client, handle, 'token')).to.equal(undefined);
  });

  it('pace, while adaptive lets only a few run', async () => {
    const [site, client] = [await serve(never), newClient({ adaptive: true })];
    const last = times(40, () => send(client, site.url)).at(-1);
    await waitFor(client, last, 'pace');
  });

  it('outage, with the time to the next try', async () => {
    const [url, client] = [await deadUrl(), newClient({ adaptive: true, retry: 10 })];
    const handles = times(40, () => send(client, url));
    await until(() => handles.some(({ waiting }) => waiting?.reason === 'outage' && waiting.wait > 0));
    await until(() => client.status().keys[0].waiting?.reason === 'outage');
  });

  it('of two reasons, gives the one that lasts longer', async () => {
    const { url } = await serve(answer(200, SPENT));
    for (const [interval, reason] of [
      [20_000, 'quota'],
      [10 * MINUTE, 'rate'],
    ]) {
      const client = newClient({ adaptive: true, rateLimit: { requests: 1, interval } });
      await client.request(url);
      expect(send(client, url).waiting.reason).to.equal(reason);
    }
  });

  it("is on a stream's handle", async () => {
    const [{ url }, client] = [await serve(), newClient({ rateLimit: ONE_A_MINUTE })];
    await client.request(url);
    const handle = client.stream(url);
    handle.catch(() => {});
    expect(await waitFor(client, handle, 'rate')).to.be.above(0);
  });

  it('is given by a request that shares another', async () => {
    const [{ url }, client] = [await serve(), newClient({ dedupe: true, rateLimit: ONE_A_MINUTE })];
    await client.request(url);
    const handles = times(2, () => send(client, url));
    for (const handle of handles) expect(await waitFor(client, handle, 'rate')).to.be.above(0);
  });
});

describe('status', () => {
  it('starts empty', () => {
    const counts = { queued: 0, running: 0, done: 0, failed: 0, cancelled: 0, retries: 0, perSecond: 0 };
    expect(newClient().status()).to.deep.equal({ ...counts, keys: [] });
  });

  it('counts responses of any status, failures, cancels and retries, with no listener', async () => {
    const { url } = await serve(inTurn(answer(500), answer(404), ok));
    const client = newClient();
    await client.request(url, { retry: { delay: 0 } });
    await (await client.fetch(url)).text();
    for (const bad of [await deadUrl(), 'not a URL']) await client.request(bad).catch(() => {});
    send(client, url).cancel();
    await until(() => client.status().cancelled === 1);
    expect(client.status()).to.include({ queued: 0, running: 0, done: 2, failed: 2, retries: 1 });
    expect(client.status().perSecond).to.be.above(0).and.below(Infinity);
  });

  it('lists each key that has work, with the fields of limitsOf, as plain data', async () => {
    const [site, idle] = [await serve(never), await serve()];
    const client = newClient({
      maxConcurrencyPerHost: 1,
      rateLimitPerHost: { requests: 9, interval: MINUTE },
    });
    await client.request(idle.url);
    times(3, () => send(client, site.url));
    send(client, site.url, { limitKey: 'tenant' });
    await until(() => site.seen.length === 2);
    const status = client.status();
    expect(status).to.include({ queued: 2, running: 2 });
    expect(status.keys).to.have.deep.members([
      { key: site.host, waiting: { reason: 'concurrency', wait: undefined }, ...client.limitsOf(site.host) },
      { key: 'tenant', waiting: undefined, ...client.limitsOf('tenant') },
    ]);
    expect(structuredClone(status)).to.deep.equal(status);
  });

  it('forgets a key whose requests were cancelled in a hook, a backoff or a wait for a token', async () => {
    const { url } = await serve(answer(500));
    for (const [reason, options] of [
      ['hook', { interceptors: [forever] }],
      ['backoff', { retry: { delay: () => MINUTE } }],
      ['token', { auth: { bearer: forever } }],
    ]) {
      const client = newClient(options);
      const handles = times(3, () => send(client, url));
      await until(() => handles.every(({ waiting }) => waiting?.reason === reason));
      for (const handle of handles) handle.cancel();
      await Promise.allSettled(handles);
      expect(client.status(), reason).to.deep.include({ queued: 0, cancelled: 3, keys: [] });
    }
  });
});

describe('the events of a wait', () => {
  for (const [name, optionsOf] of Object.entries(MEETINGS)) {
    it(`resend names the request, the attempt and the refusal, with ${name}`, async () => {
      const refuse = answer(429, { 'retry-after-ms': 5 }, 'slow down');
      const { url } = await serve(inTurn(refuse, refuse, ok));
      const client = newClient({ ...optionsOf(), adaptive: true });
      const [input, events] = [{ url }, []];
      client.on('resend', ({ request, attempt, response }) =>
        events.push([request === input, attempt, response.status, response.text()]),
      );
      await client.request(input);
      expect(events).to.deep.equal([1, 2].map((attempt) => [true, attempt, 429, 'slow down']));
      expect(client.status()).to.include({ done: 1, retries: 0 });
    });
  }

  it('resend does not come for a refusal that is final', async () => {
    const { url } = await serve(answer(429, { 'x-should-retry': 'false' }));
    const client = newClient({ adaptive: true }).on('resend', () => expect.fail());
    expect((await client.request(url)).response.status).to.equal(429);
  });

  it('throttle comes once when a quota begins to hold requests, though no response said that it is spent', async () => {
    const site = await serve(
      inTurn(answer(200, { ...SPENT, 'ratelimit-limit': 3, 'ratelimit-remaining': 2 }), ok),
    );
    const [client, events] = [newClient({ adaptive: true }), []];
    client.on('throttle', (event) => events.push(event));
    await client.request(site.url);
    expect(events).to.deep.equal([]);
    const handles = times(6, () => send(client, site.url));
    await Promise.all(handles.slice(0, 2));
    await until(() => events.length > 0);
    expect(events).to.have.length(1);
    expect(events[0]).to.include({ key: site.host, reason: 'quota' });
    expect(events[0].wait).to.be.within(10_000, 1.1 * MINUTE);
  });
});

describe("debug's lines", () => {
  const cases = [
    ['rate', ok, '{ rateLimit: { requests: 1, interval: 60000 } }', /waiting: rate, \d+ ms/],
    ['concurrency', never, '{ maxConcurrency: 1 }', /waiting: concurrency$/m],
    ['quota', answer(429, { 'retry-after': 30 }), '{ adaptive: true }', /waiting: quota, \d+ ms/],
    ['backoff', answer(500), '{ retry: { delay: () => 60000 } }', /waiting: backoff, \d+ ms/],
    ['token', ok, '{ auth: { bearer: () => new Promise(() => {}) } }', /waiting: token$/m],
  ];
  for (const [reason, handler, options, line] of cases) {
    it(`say ${reason}`, async () => {
      const { url } = await serve(handler);
      const { stderr } = await runScript(`
        const client = new MultiClient({ debug: true, ...${options} });
        const handles = [client.request('${url}'), client.request('${url}')];
        for (const handle of handles) handle.catch(() => {});
        do await new Promise((resolve) => setTimeout(resolve, 5));
        while (!handles.some(({ waiting }) => waiting?.reason === '${reason}'));
        client.destroy();`);
      expect(stderr).to.match(line);
    });
  }

  it('say nothing of a request that does not wait', async () => {
    const { url } = await serve();
    const { stderr } = await runScript(`
      await new MultiClient({ debug: true }).request('${url}');
      await new MultiClient({ debug: true, cache: true, dedupe: true }).request('${url}');`);
    expect(stderr).to.include('200').and.not.include('waiting');
  });
});
