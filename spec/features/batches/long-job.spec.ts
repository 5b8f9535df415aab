import { expect } from 'chai';
import { getEventListeners } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { CookieJar } from 'tough-cookie';
import { newClient, times, until } from '../../support/client.js';
import { answer, inTurn, ok, serve, serveHeld } from '../../support/servers.js';

/** Counts what is read of it, and notes that it was closed. */
function sourceOf(url, count = Infinity) {
  const source = {
    read: 0,
    isClosed: false,
    *[Symbol.iterator]() {
      try {
        while (source.read < count) yield `${url}/${source.read++}`;
      } finally {
        source.isClosed = true;
      }
    },
  };
  return source;
}

async function codesOf(outcomes) {
  const codes = [];
  for await (const { error } of outcomes) codes.push(error?.code ?? 'ok');
  return codes;
}

const countOf = (codes, code) => codes.filter((each) => each === code).length;

describe("each's drain", () => {
  let stop;
  let drain;
  beforeEach(() => ({ signal: drain } = stop = new AbortController()));

  const meetings = {
    'a plain client': [{}],
    'inputs that were read ahead': [{ maxConcurrency: 4, maxConcurrencyPerHost: 2 }],
    'ordered outcomes': [{}, { ordered: true }],
    'an interceptor': [{ interceptors: [(_request, next) => next()] }],
    'a token': [{ auth: { bearer: async () => 'token' } }],
    'a jar': [{ cookieJar: new CookieJar() }],
    'the cache': [{ cache: true }],
    dedupe: [{ dedupe: true }],
  };
  for (const [name, [options, own]] of Object.entries(meetings)) {
    it(`lets those that run finish, and cancels the other inputs that were read, with ${name}`, async () => {
      const site = await serveHeld();
      const source = sourceOf(site.url, 50);
      const codes = codesOf(newClient({ maxConcurrency: 2, ...options }).each(source, { drain, ...own }));
      await until(() => site.held.length === 2);
      const { read } = source;
      site.server.on('request', site.release);
      stop.abort();
      site.release();
      expect([countOf(await codes, 'ok'), countOf(await codes, 'CANCELLED')]).to.deep.equal([2, read - 2]);
      expect([source.read, source.isClosed, site.seen.length]).to.deep.equal([read, true, 2]);
      expect(getEventListeners(drain, 'abort')).to.deep.equal([]);
    });
  }

  it('cancels inputs that wait for a token', async () => {
    const { url } = await serve();
    const client = newClient({ auth: { bearer: () => new Promise(() => {}) } });
    const codes = codesOf(client.each(sourceOf(url, 3), { drain }));
    await until(() => client.status().keys[0]?.waiting?.reason === 'token');
    stop.abort();
    expect(await codes).to.deep.equal(times(3, () => 'CANCELLED'));
  });

  it('cancels inputs that shared limits have sent back to the queue', async () => {
    const { url } = await serve();
    const sharedLimits = { admit: async () => ({ wait: 600_000, isHeld: true }), hold: async () => {} };
    const client = newClient({ sharedLimits });
    const codes = codesOf(client.each(sourceOf(url, 3), { drain }));
    await until(() => client.status().keys[0]?.queued === 3);
    stop.abort();
    expect(await codes).to.deep.equal(times(3, () => 'CANCELLED'));
  });

  for (const [name, [options]] of Object.entries(meetings)) {
    it(`lets a request that has started have its retry, with ${name}`, async () => {
      const { url } = await serve(inTurn(answer(500), ok));
      const client = newClient({ ...options, retry: { delay: 20 } });
      client.on('retry', () => setImmediate(() => stop.abort()));
      expect(await codesOf(client.each([url], { drain }))).to.deep.equal(['ok']);
      expect(drain.aborted).to.equal(true);
    });
  }

  for (const [name, options] of Object.entries({ adaptive: { adaptive: true }, retry: { retry: 2 } })) {
    for (const when of ['before', 'after']) {
      it(`cancels a request that a long Retry-After holds, ${when} the drain, with ${name}`, async () => {
        const site = await serve((request, response) => {
          if (when === 'after') stop.abort();
          answer(429, { 'retry-after': 50 })(request, response);
        });
        const client = newClient(options);
        for (const event of ['retry', 'resend']) client.on(event, () => setImmediate(() => stop.abort()));
        const endings = [];
        for await (const { error } of client.each([site.url], { drain }))
          endings.push([error.code, error.status]);
        expect([endings, site.seen.length]).to.deep.equal([[['CANCELLED', 429]], 1]);
      });
    }
  }

  it('reads nothing if it is aborted already', async () => {
    const source = sourceOf((await serve()).url);
    stop.abort();
    expect([await codesOf(newClient().each(source, { drain })), source.read]).to.deep.equal([[], 0]);
  });

  it('gives an outcome to the input that the source was just making', async () => {
    const site = await serve();
    async function* source() {
      await nextTurn();
      stop.abort();
      await nextTurn();
      yield site.url;
      yield site.url;
    }
    expect(await codesOf(newClient().each(source(), { drain }))).to.deep.equal(['CANCELLED']);
    expect(site.seen).to.have.length(0);
  });

  it('ends though the source never answers', async () => {
    const source = { [Symbol.asyncIterator]: () => ({ next: () => new Promise(() => {}) }) };
    const codes = codesOf(newClient().each(source, { drain }));
    stop.abort();
    expect(await codes).to.deep.equal([]);
  });

  it('lets go of the signal when the loop ends or is left', async () => {
    const [{ url }, client] = [await serve(), newClient({ maxConcurrency: 2 })];
    await codesOf(client.each([url], { drain }));
    const outcomes = client.each(sourceOf(url), { drain });
    await outcomes.next();
    await outcomes.return();
    expect(getEventListeners(drain, 'abort')).to.deep.equal([]);
  });

  it('must be a signal', () => {
    expect(() => newClient().each([], { drain: true })).to.throw(TypeError, 'drain');
  });
});

describe('each, in a long job', () => {
  const meetings = {
    'a plain client': {},
    'an interceptor': { interceptors: [(_request, next) => next()] },
    'a token': { auth: { bearer: async () => 'token' } },
    'a jar and the cache': { cookieJar: new CookieJar(), cache: true },
  };
  for (const [name, options] of Object.entries(meetings)) {
    it(`fetches one window for a loop that stays on its first outcome, with ${name}`, async () => {
      const site = await serve();
      const client = newClient({ maxConcurrency: 8, maxConcurrencyPerHost: 2, ...options });
      const outcomes = client.each(sourceOf(site.url, 20_000));
      await outcomes.next();
      await until(() => client.status().keys.length === 0 || site.seen.length > 100);
      expect(site.seen.length).to.be.within(16, 20);
      await outcomes.return();
    });

    it(`reads only a few windows under adaptive on a healthy host, with ${name}`, async () => {
      const source = sourceOf((await serve()).url);
      const outcomes = newClient({ maxConcurrency: 16, adaptive: true, ...options }).each(source);
      for (let count = 0; count < 15; count++) await outcomes.next();
      expect(source.read).to.be.below(4 * 32);
      await outcomes.return();
    });
  }

  it('does not run the totalTimeout of an input that was read ahead', async () => {
    const { url } = await serve();
    const client = newClient({ maxConcurrency: 10, rateLimitPerHost: { requests: 20, interval: 250 } });
    const codes = await codesOf(client.each(sourceOf(url, 320), { totalTimeout: 2000 }));
    expect(countOf(codes, 'ok')).to.equal(320);
  });
});

describe('a rate that is set just after a request', () => {
  const rateLimit = { requests: 1, interval: 60_000 };

  it('counts that request, for its own key only', async () => {
    const [site, other, client] = [await serve(), await serve(), newClient()];
    await client.request(site.url);
    for (const { host } of [site, other]) client.setLimits(host, { rateLimit });
    await client.request(other.url);
    const handle = client.request(site.url);
    handle.catch(() => {});
    expect(handle.waiting.reason).to.equal('rate');
    expect(handle.waiting.wait).to.be.within(30_000, 60_000);
  });

  it('counts it once, however often it is set', async () => {
    const [site, client] = [await serve(), newClient()];
    await client.request(site.url);
    times(3, () => client.setLimits(site.host, { rateLimit: { ...rateLimit, requests: 2 } }));
    await client.request(site.url);
    const handle = client.request(site.url);
    handle.catch(() => {});
    expect(handle.waiting.reason).to.equal('rate');
  });
});
