import { expect } from 'chai';
import { once } from 'node:events';
import { MultiClient } from '../../../src/index.js';
import { fails, newClient, record, rejection, textOf, times } from '../../support/client.js';
import { answer, bodyOf, byPath, inTurn, ok, serve } from '../../support/servers.js';

const quota = (remaining, reset) => ({ 'x-ratelimit-remaining': remaining, 'x-ratelimit-reset': reset });

/** Each sends a request in its own way, and gives the status and the text. */
const FACES = {
  async request(client, url, options?) {
    const { response } = await client.request(url, options);
    return [response.status, response.text()];
  },
  async fetch(client, url, options?) {
    const response = await client.fetch(url, options);
    return [response.status, await response.text()];
  },
};

/** Notes when each request comes. */
async function serveTimed(handler) {
  const arrivals = [];
  const site = await serve((request, response) => {
    arrivals.push(performance.now());
    handler(request, response);
  });
  return Object.assign(site, { arrivals });
}

describe('a refusal', () => {
  const POST = { body: 'x' };
  const FINAL = { 'x-should-retry': 'false' };
  for (const [what, refusal, options, isResent] of [
    ['a 529', answer(529), {}, true],
    ['a 529 to a POST', answer(529), POST, true],
    ['a 403 with Retry-After and quota left', answer(403, { 'retry-after': 0, ...quota(5, 60) }), POST, true],
    ['a plain 403', answer(403), {}, false],
    ['a 429 with x-should-retry: false', answer(429, FINAL), {}, false],
    ['a 503 with x-should-retry: false, in spite of retry', answer(503, FINAL), { retry: 3 }, false],
    ['a 503 to a method in retry.methods', answer(503), { ...POST, retry: { methods: ['POST'] } }, true],
    [
      'a 503 to a method not in retry.methods',
      answer(503),
      { ...POST, retry: { methods: ['PATCH'] } },
      false,
    ],
  ] as const) {
    it(`is ${isResent ? 'resent, with no retry used,' : 'returned'} if it is ${what}`, async () => {
      const site = await serve(inTurn(refusal, ok));
      const client = newClient({ adaptive: true });
      const retries = record(client, ['retry']);
      const { response } = await client.request(site.url, options);
      expect([response.ok, site.seen.length, retries]).to.deep.equal([isResent, isResent ? 2 : 1, []]);
    });
  }

  it('is retried by default if it is a 529, without adaptive', async () => {
    const { url } = await serve(inTurn(answer(529), ok));
    expect(await textOf(newClient().request(url, { retry: { delay: 0 } }))).to.equal('ok');
  });

  it('is not resent before the Retry-After of a 403 is over', async () => {
    const site = await serveTimed(inTurn(answer(403, { 'retry-after': 1 }), ok));
    expect(await textOf(newClient({ adaptive: true }).request(site.url))).to.equal('ok');
    expect(site.arrivals[1] - site.arrivals[0]).to.be.at.least(999);
  });

  it('gives its wait in holdFor(), which another status does not', async () => {
    const { url } = await serve((request, response) =>
      response.writeHead(Number(request.url.slice(1)), { 'retry-after': 7 }).end(),
    );
    const results = await newClient().all([429, 503, 529, 403, 404, 200].map((status) => `${url}/${status}`));
    expect(results.map(({ response }) => response.holdFor())).to.deep.equal([7000, 7000, 7000, 7000, 0, 0]);
  });
});

for (const [face, send] of Object.entries(FACES)) {
  describe(`isRefusal, under ${face}`, () => {
    const byBody = (response) => response.text() === 'throttled' || undefined;
    const failureOf = async (promise) => {
      const error = await rejection(promise);
      return face === 'fetch' ? error.cause : error;
    };

    for (const status of [400, 503]) {
      it(`has a POST resent whole if it says true of a ${status}'s body`, async () => {
        const echoBody = async (request, response) => response.end(await bodyOf(request));
        const { url } = await serve(inTurn(answer(status, {}, 'throttled'), echoBody));
        const client = newClient({ adaptive: true, isRefusal: byBody });
        expect(await send(client, url, { method: 'POST', body: 'sent' })).to.deep.equal([200, 'sent']);
      });
    }

    it('waits as long as the number that it returns, in place of Retry-After', async () => {
      const site = await serveTimed(inTurn(answer(400, { 'retry-after': 100 }), ok));
      const client = newClient({ adaptive: true, isRefusal: ({ ok }) => !ok && 700 });
      expect(await send(client, site.url)).to.deep.equal([200, 'ok']);
      expect(site.arrivals[1] - site.arrivals[0]).to.be.at.least(699);
    });

    it('has a 429 returned, and the key not held, if it says false', async () => {
      const site = await serve(answer(429, { 'retry-after': 100 }, 'no credit'));
      const client = newClient({ adaptive: true, isRefusal: () => false });
      expect(await send(client, site.url)).to.deep.equal([429, 'no credit']);
      expect([site.seen.length, client.limitsOf(site.host).heldFor]).to.deep.equal([1, 0]);
    });

    it('leaves it to the status if it says undefined, and the caller gets all of a long body', async () => {
      const long = 'x'.repeat(200_000);
      const { url } = await serve(inTurn(answer(429), answer(400, {}, long)));
      expect(await send(newClient({ adaptive: true, isRefusal: byBody }), url)).to.deep.equal([400, long]);
    });

    it('fails the request and frees its slot if it throws', async () => {
      const { url } = await serve(inTurn(answer(429), ok));
      const cause = new Error('broken');
      const isRefusal = ({ ok }) => {
        if (!ok) throw cause;
      };
      const client = newClient({ adaptive: true, maxConcurrency: 1, isRefusal });
      expect(await failureOf(send(client, url))).to.include({ code: 'HOOK_FAILED', cause });
      expect(await send(client, url)).to.deep.equal([200, 'ok']);
    });

    it('fails the request if it returns anything else', async () => {
      const site = await serve(answer(429));
      const values = ['yes', -1, Number.NaN, {}, Promise.resolve(true)];
      for (const value of values) {
        const error = await failureOf(send(newClient({ adaptive: true, isRefusal: () => value }), site.url));
        expect(error.code).to.equal('HOOK_FAILED');
        expect(error.message).to.include('isRefusal');
      }
      expect(site.seen).to.have.length(values.length);
    });

    it('is not asked without adaptive', async () => {
      const { url } = await serve(answer(429));
      expect(await send(newClient({ isRefusal: () => expect.fail() }), url)).to.deep.equal([429, '']);
    });
  });
}

describe('isRefusal', () => {
  it("can count a 200 by its body, and a request's own replaces the client's", async () => {
    const { url } = await serve(inTurn(answer(200, {}, 'throttled'), ok));
    const client = newClient({ adaptive: true, isRefusal: () => false });
    const isRefusal = (response) => response.text() === 'throttled';
    expect(await textOf(client.request(url, { isRefusal }))).to.equal('ok');
  });

  for (const [what, headers] of Object.entries({
    'a short body': { 'content-length': 11 },
    'chunked JSON': { 'content-type': 'application/json; charset=utf-8', 'transfer-encoding': 'chunked' },
  })) {
    it(`sees ${what} of a 200 under fetch`, async () => {
      const { url } = await serve(inTurn(answer(200, headers, '"throttled"'), ok));
      const isRefusal = (response) => response.text() === '"throttled"';
      expect(await FACES.fetch(newClient({ adaptive: true, isRefusal }), url)).to.deep.equal([200, 'ok']);
    });
  }

  it('must be a function', async () => {
    expect(() => new MultiClient({ isRefusal: true })).to.throw(TypeError, 'isRefusal');
    await fails(newClient().request((await serve()).url, { isRefusal: 1 }), 'INVALID_REQUEST', 'isRefusal');
  });
});

describe('a refusal whose reset lies beyond maxWait', () => {
  const spent = answer(403, { ...quota(0, 3600), 'set-cookie': 'a=b' }, 'spent');
  const oneAtATime = () => newClient({ adaptive: true, maxConcurrency: 1 });

  it('is copied to the waiting requests, without its cookies, and they are not sent', async () => {
    const site = await serve(spent);
    const client = oneAtATime();
    const throttles = record(client, ['throttle']);
    const urls = times(20, (index) => `${site.url}/items/${index}`);
    const [first, ...copies] = (await client.all(urls)).map(({ response }) => response);
    expect([first.source, site.seen.length, throttles.length > 0]).to.deep.equal(['network', 1, true]);
    for (const [index, copy] of copies.entries()) {
      expect(copy).to.include({ source: 'shared', status: 403, url: urls[index + 1] });
      expect(copy.headers).not.to.have.property('set-cookie');
      expect(copy.text()).to.equal('spent');
      copy.body.fill(0);
    }
    expect(first.text()).to.equal('spent');
  });

  it('is copied under fetch too', async () => {
    const site = await serve(spent);
    const client = oneAtATime();
    const results = await Promise.all(times(10, () => FACES.fetch(client, site.url)));
    expect([results, site.seen.length]).to.deep.equal([times(10, () => [403, 'spent']), 1]);
  });

  it('is copied to callers with the same token function, whatever they post', async () => {
    const site = await serve(spent);
    const auth = { bearer: () => 'token' };
    const results = await oneAtATime().all(
      [0, 0, 1, 2].map((index) => ({ url: site.url, auth, json: { index } })),
    );
    expect(site.seen).to.have.length(1);
    expect(results.map(({ response }) => response.text())).to.deep.equal(['spent', 'spent', '', '']);
  });

  for (const other of [{ json: 'bob' }, { json: 'ann', query: 'bob' }]) {
    it(`is not copied to a request with ${JSON.stringify(other)} if it names no quota`, async () => {
      const { url } = await serve(inTurn(answer(429, { 'retry-after': 3600 }, 'ann'), ok));
      const results = await oneAtATime().all(
        [
          { url, json: 'ann' },
          { url, ...other },
        ],
        { auth: { bearer: 'one' } },
      );
      expect(results[1].response).to.include({ status: 200, source: 'network' });
    });
  }

  it('is copied only to the same kind of URL if it names no quota', async () => {
    const site = await serve((request, response) =>
      (request.url.startsWith('/export') ? answer(429, { 'retry-after': 3600 }) : ok)(request, response),
    );
    const results = await oneAtATime().all(
      ['/export/1', '/users/1', '/export/2'].map((path) => site.url + path),
    );
    expect(results.map(({ response }) => `${response.status} ${response.source}`)).to.deep.equal([
      '429 network',
      '200 network',
      '429 shared',
    ]);
  });

  it('is not retried, nor are its copies', async () => {
    const site = await serve(answer(429, quota(0, 3600)));
    await oneAtATime().all(
      times(5, () => site.url),
      { retry: { limit: 3, delay: 0 } },
    );
    expect(site.seen).to.have.length(1);
  });

  for (const [what, optionsOf] of Object.entries({
    auth: (name) => ({ auth: { bearer: name } }),
    'Authorization header': (name) => ({ headers: { authorization: name } }),
    'API key': (name) => ({ headers: { 'x-api-key': name } }),
    'Cookie header': (name) => ({ headers: { cookie: `id=${name}` } }),
    'header of any name': (name) => ({ headers: { 'x-user': name } }),
    partition: (name) => ({ cache: { partition: name } }),
    query: (name) => ({ query: { appid: name } }),
    body: (name) => ({ json: { key: name } }),
    beforeSend: (name) => ({ beforeSend: ({ headers }) => void (headers.signature = name) }),
  })) {
    it(`is not copied to a caller with another ${what}`, async () => {
      const { url } = await serve(inTurn(spent, ok));
      const results = await oneAtATime().all(['ann', 'bob'].map((name) => ({ url, ...optionsOf(name) })));
      expect(results[1].response).to.include({ status: 200, source: 'network' });
    });
  }
});

describe('a Retry-After on a status that only retry.when retries', () => {
  for (const adaptive of [false, true]) {
    it(`holds the key for other requests${adaptive ? ', under adaptive' : ''}`, async () => {
      const site = await serveTimed(inTurn(answer(400, { 'retry-after-ms': 400 }), ok));
      const client = newClient({ adaptive });
      const first = client.request(site.url, { retry: { when: () => true } });
      await once(client, 'retry');
      await Promise.all([first, client.request(site.url)]);
      expect(site.arrivals).to.have.length(3);
      expect(site.arrivals[1] - site.arrivals[0]).to.be.at.least(399);
    });

    it(`holds nothing if it declines${adaptive ? ', under adaptive' : ''}`, async () => {
      const site = await serve(byPath({ '/bad': answer(400, { 'retry-after': 50 }) }, ok));
      const client = newClient({ adaptive });
      await client.request(`${site.url}/bad`, { retry: { when: () => false } });
      expect(client.limitsOf(site.host).heldFor).to.equal(0);
    });
  }
});
