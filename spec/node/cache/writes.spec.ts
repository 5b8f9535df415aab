import { expect } from 'chai';
import { CookieJar } from 'tough-cookie';
import { fails, newClient, rejection, textOf, times, until } from '../../support/client.js';
import { answer, hangUp, never, serve } from '../../support/servers.js';
import { FRESH, movableDate, seen, serveCounted, slowStore } from './support.js';

/** Each write that arrives makes a new version, and `site.onWrite` or `site.onRead` then answers once. */
async function serveVersions(headers = FRESH) {
  const site = await serve((request, response) => {
    const hook = request.method === 'GET' ? 'onRead' : 'onWrite';
    if (hook === 'onWrite') site.version++;
    const { version, [hook]: handler } = site;
    const reply = () => response.writeHead(200, headers).end(`v${version}`);
    delete site[hook];
    if (handler) handler(request, response, reply);
    else reply();
  });
  return Object.assign(site, { version: 0 });
}

for (const [where, cacheOf] of Object.entries({
  memory: () => true,
  'a store': () => ({ store: new Map() }),
  'a slow store': () => ({ store: slowStore(10) }),
})) {
  describe(`a read after a write, with the cache in ${where},`, () => {
    for (const [how, options, onWrite] of [
      ['has a token', { auth: { bearer: () => 'a' } }],
      ['is signed', { beforeSend: ({ headers }) => void (headers.signature = 'a') }],
      ['has a jar and a tenant', { cookieJar: new CookieJar(), headers: { 'x-shop-id': 1 } }],
      ['has no cache', { cache: false }],
      ['has another store', { cache: { store: new Map() } }],
      [
        'is made by an interceptor',
        { method: 'GET', interceptors: [(_request, next) => next({ method: 'PUT' })] },
      ],
      ['gets a 500', {}, answer(500)],
      ['loses its answer', { method: 'POST' }, hangUp],
      ['times out', { timeout: 200 }, never],
    ]) {
      it(`is new for every caller if the write ${how}`, async () => {
        const site = await serveVersions();
        const client = newClient({ cache: cacheOf() });
        const read = () =>
          Promise.all([{}, { auth: { bearer: 'b' } }].map((own) => seen(client.request(site.url, own))));
        await read();
        site.onWrite = onWrite;
        await client.request(site.url, { method: 'PUT', ...options }).catch(() => {});
        expect(await read()).to.deep.equal(['network v1', 'network v1']);
        await until(async () => String(await read()) === 'cache v1,cache v1');
      });
    }

    it('is new in the listener that hears of its cancel', async () => {
      const site = await serveVersions();
      const client = newClient({ cache: cacheOf() });
      await client.request(site.url);
      site.onWrite = () => write.cancel();
      const write = client.request(site.url, { method: 'PUT' });
      const text = await new Promise((resolve) =>
        client.once('cancel', () => resolve(textOf(client.request(site.url)))),
      );
      expect(text).to.equal('v1');
    });

    it('is new if the write was done only at the end of its response', async () => {
      const site = await serveVersions();
      const client = newClient({ cache: cacheOf() });
      let end;
      site.onWrite = (_request, response) => (response.write('working'), (end = () => response.end()));
      const write = await client.fetch(site.url, { method: 'POST' });
      await client.request(site.url);
      site.version++;
      end();
      await write.text();
      expect(await textOf(client.request(site.url))).to.equal('v2');
    });

    it('is not given a slow response after a newer 404 that cannot be stored', async () => {
      const site = await serveVersions();
      const client = newClient({ cache: cacheOf() });
      let late;
      site.onRead = (_request, _response, reply) => (late = reply);
      const slow = client.request(site.url);
      await until(() => late);
      site.version++;
      site.onRead = answer(404);
      await client.request(site.url, { headers: { 'cache-control': 'no-cache' } });
      late();
      await slow;
      expect(await seen(client.request(site.url))).to.equal('network v1');
    });

    it('waits for the slot of a write whose response is still coming', async () => {
      let [open, most] = [0, 0];
      const { url } = await serve((_request, response) => {
        most = Math.max(most, ++open);
        response.write('a');
        setTimeout(() => (open--, response.end()), 30);
      });
      await newClient({ cache: cacheOf(), maxConcurrency: 1 }).all(
        times(4, () => url),
        { method: 'POST' },
      );
      expect(most).to.equal(1);
    });

    it('stays a hit if the write was never sent', async () => {
      const site = await serveVersions();
      const client = newClient({ cache: cacheOf() });
      await client.request(site.url);
      await fails(
        client.request(site.url, { method: 'PUT', beforeSend: () => expect.fail() }),
        'HOOK_FAILED',
      );
      expect(await seen(client.request(site.url))).to.equal('cache v0');
    });

    it('is new at the URLs that the response names', async () => {
      const site = await serveVersions();
      const client = newClient({ cache: cacheOf(), baseUrl: site.url });
      await client.all(['/a', '/b', '/c']);
      site.onWrite = answer(201, { location: '/a', 'content-location': '/b' });
      await client.request('/', { method: 'POST' });
      expect(await Promise.all(['/a', '/b', '/c'].map((path) => textOf(client.request(path))))).to.deep.equal(
        ['v1', 'v1', 'v0'],
      );
    });

    for (const [what, overtake] of Object.entries({
      'a write': (client, site) => client.request(site.url, { method: 'PUT' }),
      'a newer read': (client, site) => (
        site.version++,
        client.request(site.url, { headers: { 'cache-control': 'no-cache' } })
      ),
      'cache.delete': (client, site) => (site.version++, client.cache.delete(site.url)),
      'cache.clear': (client, site) => (site.version++, client.cache.clear()),
    })) {
      it(`is not given a slow response that ${what} has overtaken`, async () => {
        const site = await serveVersions();
        const client = newClient({ cache: cacheOf() });
        let late;
        site.onRead = (_request, _response, reply) => (late = reply);
        const slow = textOf(client.request(site.url));
        await until(() => late);
        await overtake(client, site);
        late();
        expect([await slow, await textOf(client.request(site.url))]).to.deep.equal(['v0', 'v1']);
      });
    }
  });
}

describe('a write in another process', () => {
  const twoClients = (store = new Map()) => times(2, () => newClient({ cache: { store } }));

  it('outdates entries and running exchanges', async () => {
    const site = await serveVersions();
    const [reader, writer] = twoClients(slowStore(5));
    await reader.request(site.url);
    await writer.request(site.url, { method: 'PUT', auth: { bearer: 'a' } });
    let late;
    site.onRead = (_request, _response, reply) => (late = reply);
    const slow = textOf(reader.request(site.url));
    await until(() => late);
    await writer.request(site.url, { method: 'PUT' });
    expect(await textOf(reader.request(site.url))).to.equal('v2');
    late();
    expect([await slow, await textOf(writer.request(site.url))]).to.deep.equal(['v1', 'v2']);
  });

  it('is not forgotten when its mark expires', async () => {
    const advance = movableDate();
    const site = await serveVersions({ 'cache-control': 'max-age=31536000' });
    const store = new Map();
    const [reader, writer] = twoClients(store);
    await reader.request(site.url);
    await writer.request(site.url, { method: 'PUT' });
    advance(7 * 86_400 + 1);
    for (const key of store.keys()) if (key.startsWith('multiclient:mark:')) store.delete(key);
    expect(await textOf(reader.request(site.url))).to.equal('v1');
  });

  it('reaches a store that was down once it is back', async () => {
    const site = await serveVersions();
    const store = new Map();
    const [reader, writer] = twoClients(store);
    await reader.request(site.url);
    store.set = () => Promise.reject(new Error('down'));
    await writer.request(site.url, { method: 'PUT' });
    expect(await textOf(writer.request(site.url))).to.equal('v1');
    delete store.set;
    await until(async () => (await textOf(reader.request(site.url))) === 'v1');
  });

  it('counts in a store that the client learns of only later', async () => {
    const site = await serveVersions();
    const cache = { store: new Map() };
    await newClient({ cache }).request(site.url);
    const client = newClient();
    await client.request(site.url, { method: 'PUT' });
    expect(await textOf(client.request(site.url, { cache }))).to.equal('v1');
  });
});

describe('client.cache', () => {
  it("deletes one URL, or all, for every caller and in every store, and leaves a store's other keys", async () => {
    const { url } = await serveCounted(FRESH);
    const store = new Map([['theirs', 'kept']]);
    const client = newClient({ cache: true, baseUrl: url });
    const other = newClient({ cache: { store }, baseUrl: url, auth: { bearer: 'a' } });
    const readers = [client, client.extend({ cache: { store } }), other];
    const sources = async (path) =>
      (await Promise.all(readers.map((each) => each.request(path))))
        .map(({ response }) => response.source)
        .join();
    await Promise.all(['/a', '/b'].map(sources));
    await client.cache.delete('/a#part');
    expect([await sources('/a'), await sources('/b')]).to.deep.equal([
      'network,network,network',
      'cache,cache,cache',
    ]);
    await client.cache.clear();
    expect([await sources('/b'), await sources('/b'), store.get('theirs')]).to.deep.equal([
      'network,network,network',
      'cache,cache,cache',
      'kept',
    ]);
  });

  it('rejects for a bad URL, and if a store fails', async () => {
    const cause = new Error('down');
    const store = Object.assign(new Map(), { set: () => Promise.reject(cause) });
    const { cache } = newClient({ cache: { store } });
    expect((await rejection(cache.delete('/relative'))).message).to.include('url');
    expect((await rejection(cache.clear())).cause).to.equal(cause);
  });

  it('clears a store that the client learns of only later', async () => {
    const advance = movableDate();
    const { url } = await serveCounted(FRESH);
    const cache = { store: new Map() };
    await newClient({ cache }).request(url);
    advance(1);
    const client = newClient();
    await client.cache.clear();
    expect(await seen(client.request(url, { cache }))).to.equal('network 2');
  });
});
