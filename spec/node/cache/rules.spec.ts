import { expect } from 'chai';
import { fails, newClient, rejection, times, until } from '../../support/client.js';
import { answer, byPath, hangUp, inTurn, never, serve } from '../../support/servers.js';
import { FACES, FRESH, movableDate, seen, serveCounted } from './support.js';

const inSeconds = (seconds) => new Date(Date.now() + 1000 * seconds).toUTCString();
const control = (text, rest = {}) => ({ 'cache-control': text, ...rest });

describe('the cache', () => {
  for (const [name, headersOf, after30, status] of [
    ['max-age', () => FRESH, 'cache 1'],
    ['private, in any case', () => control('PRIVATE, Max-Age="60"'), 'cache 1'],
    ['Expires', () => ({ expires: inSeconds(60) }), 'cache 1'],
    ['an old Last-Modified', () => ({ 'last-modified': inSeconds(-1000) }), 'cache 1'],
    ['a recent Last-Modified', () => ({ 'last-modified': inSeconds(-100) }), 'network 2'],
    ['a 403 with an old Last-Modified', () => ({ 'last-modified': inSeconds(-1000) }), 'network 2', 403],
    ['a 404 with max-age', () => FRESH, 'cache 1', 404],
    ['a 429 with max-age', () => FRESH, 'network 2', 429],
    ['no headers', () => ({}), 'network 2'],
    [
      'a lifetime that has passed',
      () => control('max-age=10, s-maxage=60', { expires: inSeconds(60) }),
      'network 2',
    ],
    ['Age', () => ({ ...FRESH, age: '40' }), 'network 2'],
    ['an Age that makes no sense', () => ({ ...FRESH, age: 'x' }), 'cache 1'],
    ['a negative Age', () => ({ ...FRESH, age: '-1' }), 'cache 1'],
    ['a list of ages that starts low', () => ({ ...FRESH, age: '0, 40' }), 'cache 1'],
    ['a list of ages that starts high', () => ({ ...FRESH, age: '40, 0' }), 'network 2'],
    ['Expires: 0', () => ({ expires: '0', 'last-modified': inSeconds(-1000) }), 'network 2'],
    ['a max-age inside quotes', () => control('a="b, max-age=60", max-age=1'), 'network 2'],
    ['no-store', () => control('max-age=60, no-store', { etag: '"a"' }), 'network 2'],
    ['Vary: *', () => ({ ...FRESH, vary: 'a, *' }), 'network 2'],
    ['no-cache', () => control('max-age=60, no-cache', { etag: '"a"' }), 'revalidated 1'],
    ['an ETag alone', () => ({ etag: '"a"' }), 'revalidated 1'],
  ]) {
    it(`gives "${after30}" half a minute after ${name}`, async () => {
      const advance = movableDate();
      const { url } = await serveCounted(headersOf(), status);
      const client = newClient({ cache: true });
      expect(await seen(client.request(url))).to.equal('network 1');
      advance(30);
      expect(await seen(client.request(url))).to.equal(after30);
    });
  }

  it('answers without a slot, a rate or a start, and with the age', async () => {
    const advance = movableDate();
    const { url } = await serveCounted({ ...FRESH, 'set-cookie': 'id=1' });
    const client = newClient({ cache: true, rateLimit: { requests: 1, interval: 3_600_000 }, maxQueued: 1 });
    (await client.request(url)).response.body.fill(0);
    client.pause();
    advance(20);
    for (const { response, stats } of await Promise.all(times(3, () => client.request(url)))) {
      expect([response.text(), response.headers['set-cookie'], stats.attempts, stats.origin]).to.deep.equal([
        '1',
        undefined,
        0,
        url,
      ]);
      expect(Number(response.headers.age)).to.be.within(20, 30);
      response.body.fill(0);
    }
  });

  it('takes the headers of a 304, and is then fresh again', async () => {
    const advance = movableDate();
    const headers = control('max-age=10', { etag: '"a"', note: 'old' });
    const site = await serveCounted(headers);
    const client = newClient({ cache: true });
    await client.request(site.url);
    advance(20);
    Object.assign(headers, { note: 'new', 'set-cookie': 'a=b' });
    const { response } = await client.request(site.url);
    expect([response.status, response.headers.note, response.headers['set-cookie']]).to.deep.equal([
      200,
      'new',
      ['a=b'],
    ]);
    expect([await seen(client.request(site.url)), site.accepted]).to.deep.equal(['cache 1', 1]);
  });

  it('keeps a variant for each value of what a response varies by', async () => {
    const { url } = await serveCounted({ ...FRESH, vary: 'Accept-Language, constructor' });
    const client = newClient({ cache: true });
    const answers = [];
    for (const language of ['de, en', 'fr', undefined, 'DE,en', 'fr'])
      answers.push(await seen(client.request(url, { headers: { 'accept-language': language } })));
    expect(answers).to.deep.equal(['network 1', 'network 2', 'network 3', 'cache 1', 'cache 2']);
  });

  it("obeys a request's own Cache-Control, and passes its conditions on", async () => {
    const advance = movableDate();
    const { url } = await serveCounted({ ...FRESH, etag: '"a"' });
    const client = newClient({ cache: true });
    const ask = (text) => seen(client.request(url, { headers: control(text) }));
    expect((await client.request(url, { headers: control('only-if-cached') })).response.status).to.equal(504);
    const answers = [
      await ask('no-store'),
      await ask('x'),
      await ask('no-cache'),
      await ask('max-age=0'),
      await ask('min-fresh=90'),
    ];
    advance(100);
    expect([...answers, await ask('max-stale')]).to.deep.equal([
      'network 1',
      'network 2',
      ...times(3, () => 'revalidated 2'),
      'cache 2',
    ]);
    expect((await client.request(url, { headers: { 'if-none-match': '"a"' } })).response.status).to.equal(
      304,
    );
  });

  it('obeys the cache of a fetch', async () => {
    const advance = movableDate();
    const site = await serveCounted(FRESH);
    const client = newClient({ cache: true });
    const text = async (cache) => (await client.fetch(site.url, { cache })).text();
    expect(await rejection(text('only-if-cached'))).to.be.instanceOf(TypeError);
    const texts = [];
    for (const mode of ['default', 'no-store', 'default', 'reload', 'default', 'no-cache'])
      texts.push(await text(mode));
    advance(100);
    texts.push(await text('force-cache'), await text('only-if-cached'));
    texts.push(await (await client.fetch(new Request(site.url, { cache: 'force-cache' }))).text());
    expect(texts.join('')).to.equal('121334444');
    expect(site.seen.map(({ headers }) => headers['cache-control'])).to.deep.equal([
      undefined,
      'no-cache',
      'no-cache',
      'max-age=0',
    ]);
  });

  it('answers HEAD and a range from a whole response', async () => {
    const site = await serve(answer(200, FRESH, '0123456789'));
    const client = newClient({ cache: true });
    await client.request(site.url, { method: 'HEAD' });
    expect(await seen(client.request(site.url))).to.equal('network 0123456789');
    const answers = [await seen(client.request(site.url, { method: 'HEAD' }))];
    for (const range of ['2-3', '8-', '-3', '20-'])
      answers.push(await seen(client.request(site.url, { headers: { range: `bytes=${range}` } })));
    expect(answers).to.deep.equal(['cache ', 'cache 23', 'cache 89', 'cache 789', 'network 0123456789']);
  });

  it('keeps a redirect for those who follow it', async () => {
    const site = await serve(
      byPath({ '/a': answer(301, { ...FRESH, location: '/b' }, 'moved'), '/b': answer(200, FRESH, 'b') }),
    );
    const client = newClient({ cache: true, baseUrl: site.url });
    await client.request('/a');
    const { response } = await client.request('/a');
    expect([response.source, response.url, response.history.length, site.seen.length]).to.deep.equal([
      'cache',
      `${site.url}/b`,
      1,
      2,
    ]);
    expect(await seen(client.request('/a', { maxRedirects: 0 }))).to.equal('network moved');
  });

  it('does not answer a retry with the error that it is to cure', async () => {
    const site = await serveCounted(FRESH, 503);
    await newClient({ cache: true, retry: { limit: 2, delay: 0 } }).request(site.url);
    expect(site.seen).to.have.length(3);
  });

  it('does not answer a retry with what retry.when has turned down', async () => {
    const site = await serve(inTurn(answer(404, FRESH), answer(200, FRESH, 'there')));
    const client = newClient({ cache: true, retry: { delay: 0, when: () => true } });
    expect([await seen(client.request(site.url)), await seen(client.request(site.url))]).to.deep.equal([
      'network there',
      'cache there',
    ]);
  });

  it('asks again if a 304 names another ETag', async () => {
    const site = await serve(
      inTurn(
        answer(200, { etag: '"a"' }, 'old'),
        answer(304, { etag: '"b"' }),
        answer(200, { etag: '"b"' }, 'new'),
        answer(304, { etag: 'W/"b"' }),
      ),
    );
    const client = newClient({ cache: true });
    await client.request(site.url);
    expect([await seen(client.request(site.url)), await seen(client.request(site.url))]).to.deep.equal([
      'network new',
      'revalidated new',
    ]);
  });

  it('serves a stale response while one request refreshes it', async () => {
    const advance = movableDate();
    const site = await serveCounted(control('max-age=10, stale-while-revalidate=60'));
    const client = newClient({ cache: true });
    await client.request(site.url);
    advance(20);
    expect(await Promise.all(times(5, () => seen(client.request(site.url))))).to.deep.equal(
      times(5, () => 'cache 1'),
    );
    await until(async () => (await seen(client.request(site.url))) === 'cache 2');
    advance(100);
    expect(await seen(client.request(site.url))).to.equal('network 3');

    advance(20);
    site.fault = never;
    await client.request(site.url);
    await until(() => site.seen.length === 4);
    await client.close();
    await until(() => site.sockets.size === 0);
  });

  for (const [name, fault, options] of [
    ['a 503', answer(503), {}],
    ['a 503 under adaptive', answer(503), { adaptive: true }],
    ['a lost connection', hangUp, {}],
    ['a timeout', never, { timeout: 200 }],
    ['the end of totalTimeout', never, { totalTimeout: 1000 }],
    ['an open breaker', answer(500), { breaker: { failures: 1, openFor: 60_000 } }],
    ['a 500 without merging', answer(500), { dedupe: false }],
  ]) {
    it(`serves a stale response in place of ${name}, if it allows that`, async () => {
      const advance = movableDate();
      const site = await serveCounted(control('max-age=10, stale-if-error=60'));
      const client = newClient({ cache: true, ...options });
      await client.request(site.url);
      advance(20);
      site.fault = fault;
      expect(await seen(client.request(site.url))).to.equal('cache 1');
      expect(await (await client.fetch(site.url)).text()).to.equal('1');
    });
  }

  it('serves a stale response for HEAD, a range and a cut body, but never under no-cache', async () => {
    const site = await serveCounted(control('max-age=0, stale-if-error=60'));
    const client = newClient({ cache: true, dedupe: false });
    await client.request(site.url);
    site.fault = answer(503);
    expect(await seen(client.request(site.url, { method: 'HEAD' }))).to.equal('cache ');
    expect(await seen(client.request(site.url, { headers: { range: 'bytes=0-' } }))).to.equal('cache 1');
    expect((await client.request(site.url, { headers: control('no-cache') })).response.status).to.equal(503);
    expect((await client.fetch(site.url, { cache: 'no-cache' })).status).to.equal(503);
    site.fault = (request, response) =>
      response.writeHead(200, { 'content-length': 9 }).write('cut', () => request.socket.destroy());
    expect(await seen(client.request(site.url))).to.equal('cache 1');
    expect(String(await FACES.saveTo(client, site.url))).to.equal('1');
  });

  for (const text of [
    'max-age=10',
    'max-age=10, stale-if-error=5',
    'max-age=10, stale-if-error=60, must-revalidate',
  ]) {
    it(`serves nothing stale after "${text}"`, async () => {
      const advance = movableDate();
      const site = await serveCounted(control(text));
      const client = newClient({ cache: true });
      await client.request(site.url);
      advance(20);
      site.fault = hangUp;
      await fails(client.request(site.url), 'CONNECTION_LOST');
    });
  }

  it('names a bad option', async () => {
    for (const [cache, text] of [
      ['yes', 'cache must be'],
      [{ store: {} }, 'cache.store'],
      [{ maxSize: 0 }, 'cache.maxSize'],
      [{ partition: 1 }, 'cache.partition'],
      [{ ttl: -1 }, 'cache.ttl'],
      [{ life: 1 }, '"life"'],
    ])
      expect(() => newClient({ cache })).to.throw(TypeError, text);
    await fails(
      newClient({ cache: { partition: () => 1 } }).request('http://a.test'),
      'HOOK_FAILED',
      'cache.partition',
    );
  });
});
