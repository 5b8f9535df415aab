import { expect } from 'chai';
import { AsyncLocalStorage } from 'node:async_hooks';
import { CookieJar } from 'tough-cookie';
import { fails, newClient, times } from '../../support/client.js';
import { answer, echo, inTurn, never, serve } from '../../support/servers.js';

describe('the fetch option', () => {
  it('carries each exchange, with everything above the transport', async () => {
    const site = await serve(inTurn(answer(503), answer(307, { location: '/b', 'set-cookie': 'a=b' }), echo));
    let calls = 0;
    const client = newClient({
      fetch: (...given) => (calls++, fetch(...given)),
      retry: { delay: 0 },
      cookieJar: new CookieJar(),
      auth: { bearer: () => 't' },
    });
    const { url, headers, body } = await client.put(site.url, { json: 1 }).json();
    expect([calls, url, headers.cookie, headers.authorization, body]).to.deep.equal([
      3,
      '/b',
      'a=b',
      'Bearer t',
      '1',
    ]);
    await fails(client.get((await serve(never)).url, { timeout: 20, retry: false }), 'TIMEOUT');
    await client.get(site.url, { fetch: false });
    expect(calls).to.equal(4);
  });

  it("is given a relative URL as it is, and a framework's own init", async () => {
    const client = newClient({ fetch: (url, { next, cache }) => Response.json([url, next, cache]) });
    expect(await client.extend({ prefixUrl: '/api' }).get('a?b').json()).to.deep.equal([
      '/api/a?b',
      null,
      null,
    ]);
    const response = await client.fetch('/a', { next: { revalidate: 1 }, cache: 'force-cache' });
    expect(await response.json()).to.deep.equal(['/a', { revalidate: 1 }, 'force-cache']);
  });

  it('is not given the default headers, unless beforeSend has seen them', async () => {
    const client = newClient({ fetch: (_url, { headers }) => new Response([...headers.keys()].join()) });
    const namesWith = (options) => client.get('/a', options).text();
    const headers = { accept: '*/*', 'accept-encoding': 'br', 'user-agent': 'mine' };
    expect([
      await namesWith({}),
      await namesWith({ headers }),
      await namesWith({ beforeSend() {} }),
    ]).to.deep.equal(['', ...times(2, () => 'accept,accept-encoding,user-agent')]);
  });

  it('keeps the callers of two functions apart', async () => {
    const client = newClient({ cache: true });
    const [ann, bob] = ['ann', 'bob'].map(
      (name) => () => new Response(name, { headers: { 'cache-control': 'max-age=60' } }),
    );
    for (const _ of times(2, String))
      expect(
        await Promise.all([ann, bob].map((fetch) => client.get('http://a.test/', { fetch }).text())),
      ).to.deep.equal(['ann', 'bob']);
  });

  it("leaves another client's guard in force", async () => {
    const site = await serve();
    await fails(
      newClient().get(site.url, { fetch: newClient({ allowAddress: () => false }).fetch }),
      'ADDRESS_BLOCKED',
    );
  });

  for (const options of [
    { allowAddress: () => true },
    { proxy: '127.0.0.1' },
    { tls: { rejectUnauthorized: false } },
    { socketPath: '/a' },
    { localAddress: '127.0.0.1' },
    { decompress: false },
  ]) {
    it(`is refused with ${Object.keys(options)}`, async () => {
      const fetch = () => expect.fail();
      expect(() => newClient({ fetch, ...options })).to.throw(TypeError, 'with fetch');
      await fails(
        newClient(options).get('http://a.test/', { fetch }),
        'INVALID_REQUEST',
        Object.keys(options)[0],
      );
    });
  }

  it('shares nothing between callers whom only that function tells apart', async () => {
    const site = await serve(({ headers }, response) =>
      response.writeHead(200, { 'cache-control': 'max-age=60' }).end(headers.authorization),
    );
    const user = new AsyncLocalStorage();
    const signed = (url, init) => fetch(url, { ...init, headers: { authorization: user.getStore() } });
    const client = newClient({ cache: true, dedupe: true, fetch: signed });
    const ask = (name) => user.run(name, () => client.get(site.url).text());
    expect([...(await Promise.all([ask('A'), ask('B')])), await ask('C')]).to.deep.equal(['A', 'B', 'C']);
  });
});
