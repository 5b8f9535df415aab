import { expect } from 'chai';
import Keyv from 'keyv';
import { gzipSync } from 'node:zlib';
import { fails, newClient } from '../../support/client.js';
import { answer, serve } from '../../support/servers.js';
import { FACES, FRESH, movableDate, seen, serveCounted } from './support.js';

describe('cache.ttl', () => {
  for (const headers of [
    {},
    { 'cache-control': 'no-store' },
    { 'cache-control': 'no-cache', age: '99' },
    FRESH,
  ]) {
    it(`keeps a 2xx with ${JSON.stringify(headers)} fresh for just that long`, async () => {
      const advance = movableDate();
      for (const store of [undefined, new Keyv()]) {
        const { url } = await serveCounted(headers);
        const client = newClient({ cache: { store, ttl: 20_000 } });
        const answers = [];
        for (const seconds of [0, 10, 20]) answers.push((advance(seconds), await seen(client.request(url))));
        expect(answers).to.deep.equal(['network 1', 'cache 1', 'network 2']);
      }
    });
  }

  it('leaves other statuses to their headers', async () => {
    const { url } = await serveCounted({}, 404);
    const client = newClient({ cache: { ttl: 20_000 } });
    await client.request(url);
    expect(await seen(client.request(url))).to.equal('network 2');
  });

  it('serves only requests that have one, and each by its own', async () => {
    const advance = movableDate();
    const { url } = await serveCounted({});
    const client = newClient({ cache: true });
    const ask = (ttl, headers = {}) => seen(client.request(url, { cache: { ttl }, headers }));
    await ask(Infinity);
    advance(10);
    expect([
      await ask(undefined),
      await ask(undefined, { 'cache-control': 'max-stale' }),
      await ask(20_000),
      await ask(5000),
    ]).to.deep.equal(['network 2', 'network 3', 'cache 1', 'network 4']);
  });

  for (const [name, face] of Object.entries(FACES)) {
    it(`asks a function once, with the body that ${name} has read`, async () => {
      const advance = movableDate();
      const site = await serve(answer(200, { 'content-encoding': 'gzip' }, gzipSync('{"life":5000}')));
      let calls = 0;
      const client = newClient({ cache: { ttl: (response) => (calls++, response.json().life) } });
      for (const seconds of [0, 2, 4]) await (advance(seconds), face(client, site.url));
      expect([site.seen.length, calls]).to.deep.equal([2, 2]);
    });
  }

  it('leaves it to the server if a function gives undefined', async () => {
    const client = newClient({ cache: { ttl: () => undefined } });
    for (const [headers, second] of [
      [FRESH, 'cache 1'],
      [{}, 'network 2'],
    ]) {
      const { url } = await serveCounted(headers);
      await client.request(url);
      expect(await seen(client.request(url))).to.equal(second);
    }
  });

  it('fails the request if a function throws or gives no time', async () => {
    const { url } = await serveCounted({});
    for (const ttl of [() => expect.fail(), () => '5', async () => 5])
      await fails(newClient({ cache: { ttl } }).request(url), 'HOOK_FAILED', 'cache.ttl');
  });
});
