import { expect } from 'chai';
import { fails, newClient, record, rejection, textOf, times } from '../support/client.js';
import { answer, byPath, echo, inTurn, ok, serve } from '../support/servers.js';

const schemaOf = (validate) => ({ '~standard': { validate } });

describe('the verbs', () => {
  it('send their method, on a client and an extend, and show it', async () => {
    const site = await serve();
    const client = newClient();
    const verbs = ['get', 'head', 'post', 'put', 'patch', 'delete'];
    const shown = [];
    for (const each of [client, client.extend({})])
      for (const verb of verbs)
        shown.push((await each[verb]({ url: site.url, method: 'OPTIONS' })).request.method);
    const expected = [...verbs, ...verbs].map((verb) => verb.toUpperCase());
    expect([site.seen.map(({ method }) => method), shown]).to.deep.equal([expected, expected]);
    await fails(client.post(site.url, 'text'), 'INVALID_REQUEST', 'options');
  });
});

describe('handle.json and handle.text', () => {
  it('give the body, and json asks for JSON unless the program has set accept', async () => {
    const { url } = await serve(echo);
    const client = newClient({ maxConcurrency: 1 });
    const accepted = await Promise.all([
      client.get(url).json(),
      client.get(url, { interceptors: [(_request, next) => next()] }).json(),
      client.get(url).text().then(JSON.parse),
      client.get(url, { headers: { Accept: '*/*' } }).json(),
      client
        .extend({ headers: { accept: 'a/b' } })
        .get(url)
        .json(),
      client.get(url, { headers: { accept: null } }).json(),
    ]);
    expect(accepted.map(({ headers }) => headers.accept)).to.deep.equal([
      'application/json',
      'application/json',
      '*/*',
      '*/*',
      'a/b',
      undefined,
    ]);
  });

  it('give undefined for a 204 or 205, and take a schema, even an asynchronous one', async () => {
    const { url } = await serve(inTurn(answer(204), answer(205), answer(200, {}, '1')));
    const client = newClient();
    let runs = 0;
    const double = schemaOf(async (value) => (runs++, { value: 2 * value }));
    const values = [
      await client.get(url).json(double),
      await client.get(url).json(),
      await client.get(url).json(double),
    ];
    expect([values, runs]).to.deep.equal([[undefined, undefined, 2], 1]);
  });

  for (const [what, handler, read, code, text, options] of [
    ['a 404', answer(404, {}, '{}'), (handle) => handle.json(), 'HTTP_STATUS', '404'],
    ['a 500 as text', answer(500), (handle) => handle.text(), 'HTTP_STATUS', '500'],
    [
      'HTML',
      answer(200, { 'content-type': 'text/html' }, '<p>'),
      (handle) => handle.json(),
      'INVALID_BODY',
      'text/html',
    ],
    ['an empty 200', answer(200), (handle) => handle.json(), 'INVALID_BODY', 'not JSON'],
    [
      'a misfit',
      answer(200, {}, '{}'),
      (handle) => handle.json(schemaOf(() => ({ issues: [{ message: 'missing', path: ['id'] }] }))),
      'INVALID_BODY',
      'id: missing',
    ],
    [
      'a dropped body',
      ok,
      (handle) => handle.text(),
      'INVALID_BODY',
      'not been kept',
      { responseBody: 'drop' },
    ],
  ]) {
    it(`reject for ${what}, which is the outcome only if they were called in the same turn`, async () => {
      const { url } = await serve(handler);
      const client = newClient(options);
      const events = record(client, ['response', 'error']);
      const error = await fails(read(client.get(url)), code, text);
      const late = client.get(url);
      const { response } = await late;
      await fails(read(late), code, text);
      expect([events, late.state, error.status, JSON.parse(JSON.stringify(error)).status]).to.deep.equal([
        ['error', 'response'],
        'done',
        response.status,
        response.status,
      ]);
    });
  }

  it('come after retries, and fail no other request that shares the exchange', async () => {
    const site = await serve(inTurn(answer(503), answer(200, {}, 'plain')));
    const client = newClient({ dedupe: true, retry: { delay: 0 }, headers: { accept: 'a/b' } });
    const [, text] = await Promise.all([
      fails(client.get(site.url).json(), 'INVALID_BODY'),
      client.get(site.url).text(),
    ]);
    expect(text).to.equal('plain');
  });
});

describe('prefixUrl', () => {
  it('is joined as text, whatever slashes either has', async () => {
    const { url } = await serve(echo);
    const client = newClient();
    for (const prefix of ['/v1', '/v1/', '/v1//']) {
      const api = client.extend({ prefixUrl: url + prefix });
      const paths = await Promise.all(
        ['a', '/a', '//a', 'a:b?c=/..', 'x/../a'].map(async (path) => (await api.get(path).json()).url),
      );
      expect(paths).to.deep.equal(['/v1/a', '/v1/a', '/v1/a', '/v1/a:b?c=/..', '/v1/a']);
    }
    const api = client.extend({ prefixUrl: `${url}/v1` });
    const others = [
      api.get(''),
      api.get('?a'),
      api.extend({ prefixUrl: 'b' }).get('c'),
      api.extend({ baseUrl: '/v2/' }).get('/c'),
      api.get('c', { baseUrl: `${url}/v3/` }),
    ];
    expect(await Promise.all(others.map(async (handle) => (await handle.json()).url))).to.deep.equal([
      '/v1',
      '/v1?a',
      '/v1/b/c',
      '/c',
      '/v3/c',
    ]);
  });

  it('refuses an absolute URL, one that climbs out, and what it cannot be', async () => {
    const site = await serve();
    const api = newClient({ prefixUrl: `${site.url}/v1` });
    for (const input of [`${site.url}/v1/a`, ` HTTP:${site.host}`, new URL(site.url), new Request(site.url)])
      await fails(api.get(input), 'INVALID_REQUEST', 'absolute');
    for (const input of ['..', '../v1x', 'a/../../b', '%2e%2e/b', '..\\b', '.\t./b'])
      await fails(api.get(input), 'INVALID_REQUEST', 'climbs');
    expect(site.seen).to.deep.equal([]);
    expect(() => api.extend({ prefixUrl: '/a?key=1' })).to.throw(TypeError, 'query');
    expect(() => api.extend({ prefixUrl: '/a', baseUrl: '/a' })).to.throw(TypeError, 'both');
  });

  it("keeps a service's credentials and default query at its origin", async () => {
    const other = await serve(echo);
    const { url } = await serve(answer(302, { location: other.url }));
    const api = newClient().extend({
      prefixUrl: url,
      auth: { bearer: 'SECRET' },
      headers: { mine: 'SECRET' },
      query: { key: 'SECRET' },
    });
    for (const handle of [
      api.get('a'),
      api.get('a', { prefixUrl: other.url }),
      api.extend({ prefixUrl: other.url }).get('a'),
    ])
      expect(await handle.text()).not.to.include('SECRET');
  });
});

describe('a relative base without a page', () => {
  it('fails only the requests that need it', async () => {
    const { url } = await serve();
    const client = newClient({ baseUrl: '/' });
    await fails(client.get('a'), 'INVALID_REQUEST', 'no page');
    await fails(client.extend({ prefixUrl: '/api' }).get('a'), 'INVALID_REQUEST', 'prefixUrl is relative');
    expect(await textOf(client.get(url))).to.equal('ok');
  });
});

describe('defaults', () => {
  it('add up for query, where a nearer name wins, a Date is in ISO form and null removes', async () => {
    const { url } = await serve(echo);
    const api = newClient({ baseUrl: url, query: { a: 1, b: [1, 2] } }).extend({ query: 'b=3&c=4' });
    const urls = [
      api.get(''),
      api.get('?a=2'),
      api.get('', { query: { c: null, d: new Date(0) } }),
      api.get('?d=1', { query: { d: 2, a: 3 } }),
    ];
    expect(await Promise.all(urls.map(async (handle) => (await handle.json()).url))).to.deep.equal([
      '/?a=1&b=3&c=4',
      '/?a=2&b=3&c=4',
      '/?a=1&b=3&d=1970-01-01T00%3A00%3A00.000Z',
      '/?d=1&b=3&c=4&d=2&a=3',
    ]);
    await fails(api.get('', { query: { d: new Date(NaN) } }), 'INVALID_REQUEST', 'query.d');
  });

  it('give a context to every request that has none, in every face', async () => {
    const { url } = await serve();
    const client = newClient({ context: 'client' });
    const contexts = [];
    client.on('start', ({ request }) => contexts.push(request.context));
    const api = client.extend({ context: 'api' });
    await client.request(url);
    await api.request({ url });
    await api.get(url, { context: 'own' });
    await api.all([url, { url }, { url, context: 'own' }], { timeout: 5000 });
    await api.all([{ url }], { context: 'batch' });
    await api.fetch(new Request(url));
    expect(contexts).to.deep.equal(['client', 'api', 'own', 'api', 'api', 'own', 'batch', 'api']);
  });
});

describe('failOnStatus as a function', () => {
  it('decides for every status, in memory and for a stream', async () => {
    const { url } = await serve(byPath({ '/a': answer(404, {}, 'none'), '/b': answer(202, {}, 'later') }));
    const client = newClient({ baseUrl: url, failOnStatus: (status) => status === 202 });
    expect((await client.get('/a')).response.status).to.equal(404);
    expect(String(await (await client.stream('/a')).body.toArray())).to.equal('none');
    for (const handle of [client.get('/b'), client.stream('/b')])
      expect((await fails(handle, 'HTTP_STATUS')).response.text()).to.equal('later');
    for (const failOnStatus of [() => expect.fail(), async () => true])
      for (const face of ['get', 'stream'])
        await fails(client[face]('/a', { failOnStatus }), 'HOOK_FAILED', 'failOnStatus');
  });
});

describe("an error's stack", () => {
  for (const [face, send] of Object.entries({
    request: (client, url) => client.get(url),
    json: (client, url) => client.get(url).json(),
    'a promise': (client, url) => client.get(url).promise,
    all: (client, url) => client.all(times(2, () => url)),
    stream: (client, url) => client.stream(url),
    fetch: (client, url) => client.fetch(url),
    sse: (client, url) => client.sse(url).next(),
  })) {
    it(`names the function that awaited ${face}`, async () => {
      const { url } = await serve((request) => request.socket.destroy());
      const client = newClient();
      async function loadTheUser(input) {
        await send(client, input);
      }
      for (const input of [url, 'ftp://a'])
        expect((await rejection(loadTheUser(input))).stack).to.include('loadTheUser');
    });
  }
});

describe('reading a body from a handle', () => {
  it('lets a slow schema send requests, and counts its complaint', async () => {
    const site = await serve(answer(200, {}, '1'));
    const client = newClient({ maxConcurrency: 1, retry: 1 });
    const codes = [];
    client.on('error', ({ code }) => codes.push(code));
    const asking = (result) => schemaOf(async () => (await client.get(site.url), result));
    expect(await client.get(site.url).json(asking({ value: 2 }))).to.equal(2);
    await fails(client.get(site.url).json(asking({ issues: [{ message: 'no' }] })), 'INVALID_BODY');
    expect([codes, client.counts]).to.deep.equal([['INVALID_BODY'], { queued: 0, running: 0 }]);
  });

  it('leaves the outcome alone in a later turn, though the request still waits', async () => {
    const site = await serve(answer(404));
    const client = newClient();
    client.pause();
    const handle = client.get(site.url);
    await Promise.resolve();
    const text = handle.text();
    client.resume();
    await fails(text, 'HTTP_STATUS');
    expect((await handle).response.status).to.equal(404);
  });

  it("checks a Request's own integrity", async () => {
    const site = await serve(ok);
    await fails(newClient().request(new Request(site.url, { integrity: 'sha256-AAAA' })), 'INVALID_BODY');
  });
});
