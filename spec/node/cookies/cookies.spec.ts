import { expect } from 'chai';
import { setTimeout as sleep } from 'node:timers/promises';
import { CookieJar } from 'tough-cookie';
import { fails, jsonOf, newClient } from '../../support/client.js';
import { answer, byPath, echo, inTurn, serve } from '../../support/servers.js';

describe('a cookie jar', () => {
  let site;
  let cookieJar;
  const cookieAt = async (host, path, options?) =>
    (await jsonOf(newClient({ cookieJar }).request(`http://${host}:${site.port}${path}`, options))).headers
      .cookie;
  beforeEach(async () => {
    cookieJar = new CookieJar();
    site = await serve(
      byPath({
        '/login': answer(302, {
          location: '/',
          'set-cookie': ['good=1', 'bad=1; Domain=other.example.org', '\t'],
        }),
        '/set': answer(200, { 'set-cookie': 'bytes=\xd0\xb4' }, '{"headers":{}}'),
        '/away': (request, response) =>
          answer(302, { location: `http://b.example.com:${site.port}/` })(request, response),
      }),
    );
  });

  it("gives the next hop a redirect's good cookie, and drops one for another domain", async () => {
    expect(await cookieAt('a.example.com', '/login')).to.equal('good=1');
    expect(await cookieAt('other.example.org', '/')).to.equal(undefined);
  });

  it('is written before the request ends, byte for byte, and serves other clients', async () => {
    await cookieAt('a.example.com', '/set');
    expect(await cookieAt('a.example.com', '/', { headers: { cookie: 'own=1' } })).to.equal(
      'own=1; bytes=\xd0\xb4',
    );
    expect(await cookieAt('a.example.com', '/', { cookieJar: false })).to.equal(undefined);
  });

  it("gives each host of a redirect its own cookies, and sends the caller's wide text as UTF-8", async () => {
    await cookieJar.setCookie('a=1', 'http://a.example.com/');
    await cookieJar.setCookie('b=д', 'http://b.example.com/');
    expect(await cookieAt('a.example.com', '/away')).to.equal('b=\xd0\xb4');
  });

  it('is written before client.fetch resolves', async () => {
    const setCookie = cookieJar.setCookie.bind(cookieJar);
    cookieJar.setCookie = (...args) => sleep(20).then(() => setCookie(...args));
    await newClient({ cookieJar }).fetch(`${site.url}/set`);
    expect(cookieJar.getCookieStringSync(site.url)).to.match(/^bytes=/);
  });

  it('is written before a retry, though the body was cut off', async () => {
    const setCookie = cookieJar.setCookie.bind(cookieJar);
    cookieJar.setCookie = (...args) => sleep(50).then(() => setCookie(...args));
    const cut = (request, response) =>
      response.writeHead(200, { 'set-cookie': 'a=1' }).write('a', () => request.socket.end());
    const { url } = await serve(inTurn(cut, echo));
    const { headers } = await jsonOf(newClient({ cookieJar }).request(url, { retry: { delay: 0 } }));
    expect(headers.cookie).to.equal('a=1');
  });

  it('fails the request if its store does', async () => {
    for (const method of ['getCookieString', 'setCookie']) {
      const broken = Object.assign(new CookieJar(), {
        [method]: () => Promise.reject(new Error('store down')),
      });
      for (const path of ['/set', '/login']) {
        await fails(newClient().request(site.url + path, { cookieJar: broken }), 'HOOK_FAILED', 'store down');
      }
    }
  });

  it('come back byte for byte, whatever character they end in', async () => {
    const pairs = ['n=voilà', 'à=à à', 'r=Р'].map((pair) => Buffer.from(pair).toString('latin1'));
    const site = await serve(
      answer(200, { 'set-cookie': [...pairs.map((pair) => `${pair}; Path=/`), 'l=\xa0\xe0'] }),
    );
    const client = newClient({ cookieJar: new CookieJar() });
    await client.request(site.url);
    await client.request(site.url);
    expect(site.seen[1].headers.cookie).to.equal([...pairs, 'l=\xa0\xe0'].join('; '));
  });
});
