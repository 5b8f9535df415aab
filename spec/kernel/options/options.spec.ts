import { expect } from 'chai';
import { Socket } from 'node:net';
import { MultiClient } from '../../../src/index.js';
import { runScript } from '../../support/child.js';
import { fails, jsonOf, newClient } from '../../support/client.js';
import { answer, byPath, echo, serve } from '../../support/servers.js';

describe('what is sent', () => {
  let site;
  let client;
  const sent = (options, path = '') => jsonOf(client.request(site.url + path, options));
  beforeEach(async () => {
    site = await serve(byPath({ '/moved': answer(307, { location: '/' }) }));
    client = newClient({ headers: { 'X-Default': 'a', 'X-Other': 'b' } });
  });

  it('has merged headers, whatever their case, without those set to undefined and without Expect', async () => {
    const { headers } = await sent({
      headers: { 'x-DEFAULT': 7, 'x-other': undefined, Expect: '100-continue' },
    });
    expect(headers).to.include({ 'x-default': '7' }).and.not.have.any.keys('x-other', 'expect');
    expect(headers['user-agent']).to.match(/^multiclient\/\d+\.\d+\.\d+$/);
    const bare = await sent({ headers: { 'User-Agent': undefined, 'accept-encoding': undefined } });
    expect(bare.headers).not.to.have.any.keys('user-agent', 'accept-encoding');
  });

  it('takes headers as Headers, a Map or pairs', async () => {
    const pairs = [
      ['A', '1'],
      ['a', '2'],
    ];
    for (const headers of [pairs, new Headers(pairs), new Map([['A', ['1', '2']]])]) {
      expect((await sent({ headers })).headers.a).to.equal('1, 2');
    }
  });

  it("appends query to the URL's own, as text", async () => {
    const query = { a: ['x&y=#', 2], b: true, skipped: undefined, é: '\r\n' };
    expect((await sent({ query }, '/?own=%20')).url).to.equal(
      '/?own=%20&a=x%26y%3D%23&a=2&b=true&%C3%A9=%0D%0A',
    );
    expect((await sent({ query: new URLSearchParams({ a: 'b' }) })).url).to.equal('/?a=b');
    expect((await sent({ query: '?a=#b' })).url).to.equal('/?a=%23b');
  });

  it('has a body with its type and length, and is a POST unless told otherwise', async () => {
    const bodies = [
      [{ json: { a: 1 } }, '{"a":1}', 'application/json'],
      [{ json: null }, 'null', 'application/json'],
      [{ body: 'é' }, '\xc3\xa9', 'text/plain;charset=UTF-8'],
      [{ body: '' }, '', 'text/plain;charset=UTF-8'],
      [{ body: new URLSearchParams({ a: 'b c' }) }, 'a=b+c', 'application/x-www-form-urlencoded'],
      [{ body: new Uint8Array([1, 2, 3]).subarray(1) }, '\x02\x03', undefined],
      [{ body: new Uint8Array([1]).buffer }, '\x01', undefined],
      [{ json: 1, headers: { 'Content-Type': 'a/b' } }, '1', 'a/b'],
    ];
    for (const [options, body, type] of bodies) {
      const request = await sent(options);
      expect(request).to.include({ method: 'POST', body });
      expect([request.headers['content-type'], request.headers['content-length']]).to.deep.equal([
        type,
        `${body.length}`,
      ]);
    }
    expect(await sent({ method: 'delete', body: 'x' })).to.include({ method: 'DELETE', body: 'x' });
  });

  it('resolves a relative URL against baseUrl by URL rules', async () => {
    const urlFor = async (path) => (await jsonOf(client.request(path, { baseUrl: `${site.url}/v1/x` }))).url;
    expect([await urlFor('a'), await urlFor('/a'), await urlFor(`${site.url}/b`)]).to.deep.equal([
      '/v1/a',
      '/a',
      '/b',
    ]);
  });

  it('turns user info into Basic credentials, decoded once', async () => {
    const { response } = await client.request(site.url.replace('//', '//us%40er:p%2540%@'));
    expect(response.json().headers.authorization).to.equal(`Basic ${btoa('us@er:p%40%')}`);
    expect(response.url).to.equal(`${site.url}/`);
  });

  it('comes from a WHATWG Request, whose body stays unread and can be sent again', async () => {
    const request = new Request(`${site.url}/moved`, { method: 'PUT', body: 'data', headers: { a: 'b' } });
    const seen = await jsonOf(client.request(request));
    expect(seen).to.include({ method: 'PUT', body: 'data', url: '/' });
    expect(seen.headers).to.include({ a: 'b', 'content-length': '4' });
    expect(await request.text()).to.equal('data');
  });

  it("may come from a class's getters", async () => {
    class Call {
      url = site.url;
      get headers() {
        return { a: 'b' };
      }
    }
    expect((await jsonOf(client.request(new Call()))).headers.a).to.equal('b');
  });

  it('is fixed when request() is called', async () => {
    client.pause();
    const options = {
      url: new URL(site.url),
      method: 'PUT',
      headers: { a: ['1'] },
      query: { q: 1 },
      body: Buffer.from('a'),
    };
    const json = { n: 1 };
    const handles = [client.request(options), client.request(site.url, { json })];
    options.url.pathname = '/other';
    options.method = 'POST';
    options.headers.a[0] = '2';
    options.query.q = json.n = 2;
    options.body.write('b');
    client.resume();
    expect(await jsonOf(handles[0])).to.nested.include({
      method: 'PUT',
      url: '/?q=1',
      body: 'a',
      'headers.a': '1',
    });
    expect((await jsonOf(handles[1])).body).to.equal('{"n":1}');
  });

  it('passes through beforeSend on each exchange, whose changes last for that one', async () => {
    const calls = [];
    const beforeSend = async ({ url, method, headers }) => {
      calls.push([method, url, headers['x-signed']]);
      await Promise.resolve();
      headers['X-Signed'] = url;
      delete headers['x-default'];
    };
    const { headers } = await sent({ beforeSend }, '/moved');
    expect(headers)
      .to.include({ 'x-signed': `${site.url}/` })
      .and.not.have.property('x-default');
    expect(calls).to.deep.equal(['/moved', '/'].map((path) => ['GET', site.url + path, undefined]));
  });

  it('is nothing if beforeSend fails, sets a bad header or outlasts the timeout', async () => {
    const request = (beforeSend, timeout?) => client.request(site.url, { beforeSend, timeout });
    await fails(
      request(() => Promise.reject(new Error('no token'))),
      'HOOK_FAILED',
      'no token',
    );
    await fails(
      request(({ headers }) => (headers.a = 'b\r\nc: d')),
      'HOOK_FAILED',
      'headers.a',
    );
    await fails(
      request(() => new Promise(() => {}), 10),
      'TIMEOUT',
    );
    expect(site.accepted).to.equal(0);
  });
});

describe('bad input', () => {
  const cyclic = {};
  cyclic.self = cyclic;
  const badOptions = [
    ['timout', { timout: 1 }],
    ['timeout', { timeout: '5s' }],
    ['timeout', { timeout: Number.NaN }],
    ['stallTimeout', { stallTimeout: -1 }],
    ['maxRedirects', { maxRedirects: 1.5 }],
    ['headers.a', { headers: { a: 'b\nc' } }],
    ['headers.a', { headers: { a: 'привет' } }],
    ['headers.a', { headers: { a: {} } }],
    ['headers', { headers: { 'a b': 'c' } }],
    ['headers', { headers: ['a', 'b'] }],
    ['headers.transfer-encoding', { headers: { 'Transfer-Encoding': 'chunked' } }],
    ['proxy', { proxy: 'ftp://127.0.0.1' }],
    ['proxy', { proxy: '' }],
    ['rejectUnauthorised', { tls: { rejectUnauthorised: false } }],
    ['tls', { tls: { minVersion: 'x' } }],
    ['tls.servername', { tls: { servername: 5 } }],
    ['headers is a promise', { headers: Promise.resolve({}) }],
    ['baseUrl', { baseUrl: 'example.com' }],
    ['signal', { signal: new AbortController() }],
    ['beforeSend', { beforeSend: 1 }],
    ['priority', { priority: 'high' }],
    ['retry.limit', { retry: { limit: -1 } }],
    ['retries', { retry: { retries: 1 } }],
    ['retry.statuses', { retry: { statuses: ['503'] } }],
    ['hedgeAfter', { hedgeAfter: -1 }],
    ['cookieJar', { cookieJar: {} }],
    ['allowAddress', { allowAddress: () => true, proxy: '127.0.0.1' }],
  ];
  const badInRequest = [
    ['maxConcurrency is an option of the client', { maxConcurrency: 1 }],
    ['method', { method: 'GET /' }],
    ['method', { method: 'connect' }],
    ['json', { json: cyclic }],
    ['json', { json: () => {} }],
    ['json and body', { json: 1, body: 'a' }],
    ['body', { body: { a: 1 } }],
    ['query.a', { query: { a: {} } }],
    ['content-length', { body: 'abc', headers: { 'content-length': 2 } }],
    ['sink', { sink: 'file' }],
    ['saveTo', { saveTo: 1 }],
    ['options', 5],
  ];
  const badInClient = [
    ['maxConcurrency', { maxConcurrency: -1 }],
    ['maxConcurrency', { maxConcurrency: '5' }],
    ['maxQueued', { maxQueued: null }],
    ['rateLimit.interval', { rateLimit: { requests: 1 } }],
    ['rateLimitPerHost.requests', { rateLimitPerHost: { requests: 0, interval: 1 } }],
    ['tcpKeepAlive', { tcpKeepAlive: { idel: 1 } }],
    ['lookup', { lookup: {} }],
    ['dispatcher', { dispatcher: {} }],
    ['method is an option of a request', { method: 'GET' }],
    ['tls', { dispatcher: { dispatch() {} }, tls: { ca: 'x' } }],
  ];

  it('fails one request, naming the field, and sends nothing', async () => {
    const site = await serve(echo);
    const client = newClient();
    for (const [field, options] of [...badOptions, ...badInRequest]) {
      await fails(client.request(`https://${site.host}`, options), 'INVALID_REQUEST', field);
    }
    for (const url of ['', 'example', 'ftp://127.0.0.1/', 'http://', {}, { url: 5 }]) {
      await fails(client.request(url), 'INVALID_REQUEST', 'url');
    }
    const throwing = Object.defineProperty({}, 'url', { enumerable: true, get: () => expect.fail('getter') });
    for (const input of [undefined, null, 5, [site.url], throwing])
      await fails(client.request(input), 'INVALID_REQUEST');
    expect(site.accepted).to.equal(0);
  });

  it('fails a request whose signal cannot be listened to', async () => {
    const signal = { aborted: false, addEventListener: () => JSON.parse(''), removeEventListener() {} };
    const client = newClient();
    for (const handle of [1, 2].map(() => client.request('http://127.0.0.1:1', { signal }))) {
      await fails(handle, 'INVALID_REQUEST', 'signal');
    }
  });

  it('makes the constructor throw a TypeError that names the option', () => {
    for (const [field, options] of [...badOptions, ...badInClient]) {
      expect(() => new MultiClient(options)).to.throw(TypeError, field);
    }
  });

  it('warns of tcpKeepAlive settings that this Node.js cannot apply', async () => {
    const { stderr, stdout } = await runScript(`
      const client = new MultiClient({ tcpKeepAlive: { idle: 5000, interval: 2000, count: 3 } });
      console.log((await client.request('${(await serve()).url}')).response.text());`);
    expect(stdout).to.equal('ok\n');
    expect(stderr.includes('tcpKeepAlive.interval')).to.equal(Socket.prototype.setKeepAlive.length < 4);
  });
});
