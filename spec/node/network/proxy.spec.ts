import { expect } from 'chai';
import { inspect } from 'node:util';
import { ca } from '../../support/certificates.js';
import { fails, jsonOf, newClient, record, resolveTo, setEnv, textOf, until } from '../../support/client.js';
import { serveProxy, serveSocks } from '../../support/proxies.js';
import {
  answer,
  deadUrl,
  echo,
  ok,
  serve,
  serveHttp2,
  serveSilence,
  serveSocket,
  serveTls,
} from '../../support/servers.js';

describe('an HTTP proxy', () => {
  for (const secure of [false, true]) {
    it(`forwards http and tunnels https, reached by ${secure ? 'https' : 'http'}`, async () => {
      const [plain, tls] = [await serve(echo), await serveTls(echo)];
      const proxy = await serveProxy({ secure, credentials: 'user:pass' });
      const client = newClient({ proxy: proxy.url.replace('//', '//user:pass@'), tls: { ca } });
      for (const site of [plain, tls, tls]) {
        const seen = await jsonOf(client.request(`${site.url}/a?b`, { body: 'x' }));
        expect(seen).to.nested.include({ url: '/a?b', body: 'x', 'headers.host': site.host });
        expect(seen.headers).not.to.have.property('proxy-authorization');
      }
      expect(proxy.seen.map(({ url }) => url)).to.deep.equal([`${plain.url}/a?b`]);
      expect(proxy.tunnels.map(({ url }) => url)).to.deep.equal([tls.host]);
    });
  }

  it('is chosen per request, and false goes direct', async () => {
    const [site, first, second] = [
      await serve(),
      await serveProxy(),
      await serveProxy({ connectStatus: 403 }),
    ];
    const client = newClient({ proxy: first.host });
    for (const proxy of [undefined, second.host, false]) await client.request(site.url, { proxy });
    expect([first.seen.length, second.seen.length, site.seen.length]).to.deep.equal([1, 1, 3]);
  });

  it('that hangs up, refuses or is not there gives one PROXY_FAILED', async () => {
    const rude = await serveSocket((socket) => socket.once('data', () => socket.end()));
    const client = newClient();
    const events = record(client, ['response', 'error']);
    for (const url of ['http://a.test/', 'https://a.test/']) {
      await fails(client.request(url, { proxy: rude.url }), 'PROXY_FAILED', rude.host);
      await fails(client.request(url, { proxy: await deadUrl() }), 'PROXY_FAILED', 'ECONNREFUSED');
    }
    const refusing = await serveProxy({ connectStatus: 403 });
    await fails(client.request('https://a.test/', { proxy: refusing.url }), 'PROXY_FAILED', '403');
    await fails(
      client.request('http://a.test/', { proxy: (await serveProxy({ secure: true })).url }),
      'PROXY_FAILED',
      'TLS',
    );
    expect([events.length, rude.accepted]).to.deep.equal([6, 2]);
    await until(() => refusing.sockets.size === 0);
  });

  it('that stays silent gives CONNECT_TIMEOUT', async () => {
    const proxy = await serveSilence();
    await fails(
      newClient().request('https://a.test/', { proxy: proxy.url, connectTimeout: 50 }),
      'CONNECT_TIMEOUT',
    );
    await until(() => proxy.sockets.size === 0);
  });

  it('that answers 407 gives PROXY_FAILED naming it, which is not retried', async () => {
    const proxy = await serveProxy({ credentials: 'user:pass' });
    for (const url of ['http://a.test/', 'https://a.test/']) {
      const { stats } = await fails(
        newClient().request(url, { proxy: proxy.url, retry: 2 }),
        'PROXY_FAILED',
        '407',
      );
      expect(stats.attempts).to.equal(1);
    }
  });

  it('gets a password decoded once, whatever it holds', async () => {
    const { url } = await serveTls();
    const passwords = {
      'p@ss': 'p@ss',
      'p%40ss': 'p@ss',
      'a=b': 'a=b',
      '100%': '100%',
      '%zz%2540': '%zz%40',
      'a/b#c:é': 'a/b#c:é',
    };
    for (const [written, meant] of Object.entries(passwords)) {
      const proxy = await serveProxy({ credentials: `user:${meant}` });
      const handle = newClient().request(url, { proxy: `http://user:${written}@${proxy.host}`, tls: { ca } });
      expect(await textOf(handle)).to.equal('ok');
    }
  });

  it('gets a Proxy-Authorization header, which never reaches the server', async () => {
    const proxy = await serveProxy({ credentials: 'user:pass' });
    const options = {
      proxy: proxy.url,
      tls: { ca },
      headers: { 'Proxy-Authorization': `Basic ${btoa('user:pass')}` },
    };
    const [secure, plain] = [await serveTls(echo), await serve(echo)];
    for (const request of [secure.url, plain.url, { url: plain.url, proxy: false }]) {
      expect((await jsonOf(newClient(options).request(request))).headers).not.to.have.property(
        'proxy-authorization',
      );
    }
  });

  it("does not hide the server's bad certificate, and carries HTTP/2", async () => {
    const [{ url }, proxy] = [await serveHttp2(ok), await serveProxy()];
    const client = newClient({ proxy: proxy.url, http2: true });
    await fails(client.request(url), 'TLS_FAILED');
    expect((await client.request(url, { tls: { ca } })).response.httpVersion).to.equal('2.0');
  });

  it('comes from the environment only when asked, and is chosen anew for each hop', async () => {
    const [direct, proxy] = [await serve(), await serveProxy()];
    const site = await serve(answer(302, { location: direct.url }));
    setEnv({ HTTP_PROXY: proxy.url, no_proxy: direct.host, https_proxy: 'ftp://127.0.0.1' });
    await newClient().request(site.url);
    expect(proxy.seen).to.have.length(0);
    await newClient().request(site.url, { proxyFromEnv: true });
    expect(proxy.seen).to.have.length(1);
    setEnv({ NODE_USE_ENV_PROXY: '1' });
    for (const options of [{}, { proxy: false }, { proxyFromEnv: false }])
      await newClient().request(site.url, options);
    expect(proxy.seen).to.have.length(2);
    await fails(newClient().request('https://a.test/'), 'INVALID_REQUEST', 'https_proxy');
    await fails(
      newClient().request(site.url, { allowAddress: () => true }),
      'INVALID_REQUEST',
      'allowAddress',
    );
  });
});

describe('a SOCKS5 proxy', () => {
  it('is given the address with socks5, and the name with socks5h', async () => {
    const [plain, tls] = [await serve(), await serveTls()];
    const proxy = await serveSocks({ credentials: 'user:p@ss' });
    const client = newClient({ tls: { ca }, lookup: resolveTo('::1', '127.0.0.1') });
    for (const scheme of ['socks5', 'socks5h']) {
      for (const url of [`http://secure.test:${plain.port}`, `https://secure.test:${tls.port}`]) {
        expect(
          await textOf(client.request(url, { proxy: `${scheme}://user:p%40ss@${proxy.host}` })),
        ).to.equal('ok');
      }
    }
    expect(proxy.asked).to.deep.equal(['127.0.0.1', '127.0.0.1', 'secure.test', 'secure.test']);
  });

  it('is not tried again with a wrong password, nor at all with one too long for it', async () => {
    const [{ url }, proxy] = [await serve(), await serveSocks({ credentials: 'user:pass' })];
    const request = (password) =>
      newClient().request(url, { proxy: `socks5://user:${password}@${proxy.host}`, retry: 2 });
    await fails(request('wrong'), 'PROXY_FAILED');
    await fails(request('é'.repeat(128)), 'INVALID_REQUEST', '255 bytes');
    expect(proxy.accepted).to.equal(1);
  });

  it('fails without showing the password, and times out if silent', async () => {
    const { url } = await serve();
    const request = (proxy, connectTimeout?) =>
      newClient().request(url, { proxy: `socks5://user:SECRET@${proxy.host}`, connectTimeout });
    const error = await fails(
      request(await serveSocks({ credentials: 'user:pass' })),
      'PROXY_FAILED',
      'Authentication',
    );
    expect(inspect(error, { depth: 9 })).not.to.include('SECRET');
    await fails(request(await serveSocket((socket) => socket.destroy())), 'PROXY_FAILED');
    await fails(request(await serveSilence(), 50), 'CONNECT_TIMEOUT');
  });
});
