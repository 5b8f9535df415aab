import { expect } from 'chai';
import { CookieJar } from 'tough-cookie';
import { newClient, times } from '../../support/client.js';
import { answer, byPath, inTurn, ok, serve } from '../../support/servers.js';

const RATE = { requests: 1000, cost: 100, interval: 600_000 };

/** Checks how much of the rate is left, and uses none of it. */
async function expectRoom(client, url, room) {
  const plain = { cache: false, dedupe: false, auth: false };
  for (const cost of [room + 1, room].filter((each) => each > 0 && each <= RATE.cost)) {
    const handle = client.request(`${url}/probe`, { ...plain, cost, totalTimeout: 10_000 });
    const [outcome] = await Promise.allSettled([handle]);
    expect(outcome.reason?.code, `a cost of ${cost}`).to.equal(cost > room ? 'TOTAL_TIMEOUT' : undefined);
    if (outcome.value) client.settleCost(outcome.value.response, 0);
  }
}

describe('settleCost', () => {
  const meetings = {
    rateLimit: { rateLimit: RATE },
    rateLimitPerHost: {},
    'both rates': { rateLimit: RATE },
    'an interceptor': { interceptors: [(_request, next) => next()] },
    'an interceptor with an answer of its own': {
      interceptors: [async (_request, next) => new Response((await next()).text())],
    },
    'a token': { auth: { bearer: () => 'token' } },
    'a jar': { cookieJar: new CookieJar() },
    'the cache': { cache: true },
    dedupe: { dedupe: true },
    'adaptive and retry': { adaptive: true, retry: 1 },
  };
  const ways = {
    'our response': async (client, url) => (await client.request(url)).response,
    "fetch's, once read": async (client, url) => {
      const response = await client.fetch(url);
      await response.text();
      return response;
    },
    "a stream's, after its end": async (client, url) => {
      const { response, body } = await client.stream(url);
      for await (const chunk of body) expect(chunk).to.not.have.length(0);
      return response;
    },
  };
  for (const [name, options] of Object.entries(meetings)) {
    for (const [way, get] of Object.entries(ways)) {
      it(`gives back what was not used: ${way}, with ${name}`, async () => {
        const { url } = await serve(answer(200, { 'cache-control': 'max-age=600' }, 'ok'));
        const client = newClient({ ...(name !== 'rateLimit' && { rateLimitPerHost: RATE }), ...options });
        client.settleCost(await get(client.extend({ cost: 80 }), url), 10);
        await expectRoom(client, url, 90);
      });
    }
  }

  let url;
  let client;
  const costing = async (cost, options = {}) => (await client.request(url, { cost, ...options })).response;
  beforeEach(async () => {
    ({ url } = await serve(answer(200, { 'cache-control': 'max-age=600' }, 'ok')));
    client = newClient({ rateLimitPerHost: RATE });
  });

  it('starts a request that was waiting', async () => {
    const response = await costing(80);
    const waiting = client.request(url, { cost: 80 });
    expect(waiting.waiting.reason).to.equal('rate');
    client.settleCost(response, 20);
    expect((await waiting).response.status).to.equal(200);
  });

  it('takes more when the estimate was low, and the last word counts', async () => {
    const [first, second] = [await costing(10), await costing(10)];
    for (const cost of [500, 0, 30, 30]) client.settleCost(first, cost);
    await expectRoom(client, url, 60);
    client.settleCost(second, 50);
    await expectRoom(client, url, 20);
  });

  it("takes a clone of fetch's response, for the same request", async () => {
    await costing(40);
    const response = await client.extend({ cost: 40 }).fetch(url);
    for (const each of [response.clone(), response]) client.settleCost(each, 5);
    await expectRoom(client, url, 55);
  });

  it('changes nothing for a response from the cache, or one that is not ours', async () => {
    client = newClient({ rateLimitPerHost: RATE, cache: true });
    await costing(30);
    const cached = await costing(30);
    expect(cached.source).to.equal('cache');
    for (const response of [cached, new Response()]) client.settleCost(response, 1);
    await expectRoom(client, url, 70);
  });

  it('settles one exchange once, when each of those that shared it does so', async () => {
    client = newClient({ rateLimitPerHost: RATE, dedupe: true });
    await costing(30);
    for (const response of await Promise.all(times(3, () => costing(30)))) client.settleCost(response, 10);
    await expectRoom(client, url, 60);
  });

  it('settles the last exchange after a retry and a redirect', async () => {
    ({ url } = await serve(byPath({ '/': inTurn(answer(500), answer(307, { location: '/b' })) }, ok)));
    client.settleCost(await costing(20, { retry: { delay: 0 } }), 1);
    await expectRoom(client, url, 59);
  });

  it('refuses what is no response or no cost', async () => {
    const response = await costing(1);
    for (const cost of [-1, NaN, Infinity, '1', undefined])
      expect(() => client.settleCost(response, cost)).to.throw(TypeError, 'cost');
    for (const other of [undefined, null, { response }])
      expect(() => client.settleCost(other, 1)).to.throw(TypeError, 'response');
  });

  it('lets 200 calls whose estimates are far too high through in one window', async () => {
    const calls = times(200, async () => client.settleCost(await costing(25), 0.25));
    await Promise.all(calls);
    await expectRoom(client, url, 50);
  });
});
