import { expect } from 'chai';
import Keyv from 'keyv';
import { EventEmitter } from 'node:events';
import { readFileSync } from 'node:fs';
import { setImmediate as turn } from 'node:timers/promises';
import { variantOf } from '../../../src/node/cache/keys.js';
import { timed } from '../../support/timed.js';
import { newClient, times, until } from '../../support/client.js';
import { FRESH, movableDate, seen, serveCounted } from './support.js';

const forever = () => new Promise(() => {});
const storeOf = (method) => ({ get: method, set: method, delete: method });

describe("a cache's store", () => {
  it('serves another client, and holds no URL or credentials', async () => {
    const { url } = await serveCounted({
      ...FRESH,
      vary: 'authorization, x-other',
      'set-cookie': 'id=SECRET',
    });
    const held = new Map();
    const options = {
      cache: { store: new Keyv(held), partition: 'SECRET' },
      auth: { bearer: 'SECRET' },
      headers: { 'x-other': 'SECRET' },
    };
    const ask = (own) => seen(newClient(options).request(`${url}/?key=SECRET`, own));
    expect([await ask({}), await ask({})]).to.deep.equal(['network 1', 'cache 1']);
    expect([held.size, JSON.stringify([...held]).includes('SECRET')]).to.deep.equal([1, false]);
    await ask({ method: 'POST' });
    expect(await ask({})).to.equal('network 3');
  });

  it('opens entries of format 1', async () => {
    const sample = JSON.parse(readFileSync(new URL('entry-format-1.json', import.meta.url), 'utf8'));
    movableDate()((sample.writtenAt - Date.now()) / 1000);
    const client = newClient({ cache: { store: new Map(Object.entries(sample.store)) } });
    client.pause();
    const { response } = await client.request('http://shop.test/old', {
      auth: { bearer: 'token' },
      headers: { 'accept-language': 'de' },
    });
    expect([response.source, response.url, response.json()]).to.deep.equal([
      'cache',
      'http://shop.test/price',
      { price: 'zwölf' },
    ]);
  });

  it('shares an entry between versions of Node.js, unless only one can decode it', () => {
    const variantFor = (acceptEncoding, coding) =>
      variantOf(
        { headers: {}, settings: { decompress: true, backend: { acceptEncoding } } },
        ['accept-encoding'],
        coding,
      );
    const [older, newer] = ['gzip, deflate, br', 'gzip, deflate, br, zstd'];
    expect(variantFor(newer, 'gzip')).to.equal(variantFor(older, 'gzip'));
    expect(variantFor(newer, 'zstd')).not.to.equal(variantFor(older, 'zstd'));
  });

  for (const [how, store] of Object.entries({
    throws: storeOf(() => expect.fail('broken')),
    rejects: storeOf(() => Promise.reject(new Error('broken'))),
    hangs: storeOf(forever),
    'returns rubbish': storeOf(() => '{"version":1,"entries":[{}]}'),
    'returns a number': storeOf(() => 7),
  })) {
    it(`is a miss if it ${how}`, async () => {
      const { url } = await serveCounted(FRESH);
      const client = newClient({ cache: { store } });
      expect([await seen(client.request(url)), await seen(client.request(url))]).to.deep.equal([
        'network 1',
        'network 2',
      ]);
      await client.request(url, { method: 'PUT' });
    });
  }

  it("is a miss if an entry is damaged, another key's, or of a later format", async () => {
    const { url } = await serveCounted(FRESH);
    const store = new Map();
    const ask = (path) => seen(newClient({ cache: { store } }).request(url + path));
    await ask('/other');
    const [other] = store.values();
    for (const spoil of [
      (text) => text.replace(/"body":"./, '"body":"x'),
      () => other,
      (text) => text.replace('"version":1', '"version":2'),
    ]) {
      store.clear();
      await ask('/');
      for (const [key, value] of store) store.set(key, spoil(value));
      expect(await ask('/')).to.match(/^network/);
    }
  });

  it('is not waited for while it hangs, and is used again when it is back', async () => {
    const { url } = await serveCounted(FRESH);
    const held = new Map();
    let [isDown, calls] = [true, 0];
    const [get, set] = [(key) => held.get(key), (key, value) => held.set(key, value)].map(
      (method) =>
        (...given) => (calls++, isDown ? forever() : method(...given)),
    );
    const client = newClient({ cache: { store: { get, set, delete: forever } } });
    for (let count = 0; count < 10; count++) await client.request(url);
    expect(calls).to.be.below(4);
    isDown = false;
    await until(async () => (await client.request(url)).response.source === 'cache');
  });

  it('does not bring back what it failed to delete', async () => {
    const { url } = await serveCounted(FRESH);
    const store = Object.assign(new Map(), { delete: () => Promise.reject(new Error('broken')) });
    const client = newClient({ cache: { store } });
    await client.request(url);
    await client.request(url, { method: 'PUT' });
    expect([await seen(client.request(url)), await seen(client.request(url))]).to.deep.equal([
      'network 3',
      'cache 3',
    ]);
  });

  it('tells of failures by storeError, once in a second, and listens to its error event', async () => {
    const { url } = await serveCounted(FRESH);
    const error = new Error('down');
    const store = Object.assign(
      new EventEmitter(),
      storeOf(() => Promise.reject(error)),
    );
    const heard = times(12, () => []);
    const clients = heard.map((events) =>
      newClient({ cache: { store } }).on('storeError', (event) => events.push(event)),
    );
    times(3, () => store.emit('error', error));
    expect([heard, store.listenerCount('error')]).to.deep.equal([times(12, () => [{ error }]), 1]);
    await until(async () => (await clients[0].request(url), heard[0].length === 2));
  });

  it('does not take a mark for absent if the store has only emitted an error', async () => {
    const { url } = await serveCounted(FRESH);
    const store = new Keyv();
    await newClient({ cache: { store } }).request(url);
    await newClient({ cache: { store } }).request(url, { method: 'PUT' });
    const get = store.get.bind(store);
    store.get = (key) =>
      key.includes(':mark:') ? (store.emit('error', new Error('down')), undefined) : get(key);
    expect(await seen(newClient({ cache: { store } }).request(url))).to.equal('network 3');
  });

  it('never fails a response that has arrived, however slow it is', async () => {
    const slow = () => new Promise((resolve) => clock.set(clock.now() + 450, { wake: () => resolve() }));
    const { clock, send } = timed({ cache: { store: storeOf(slow) }, timeout: 400 }, () => ({
      after: 390,
      headers: { ...FRESH, vary: 'accept' },
    }));
    const records = [send(0), send(0, 'http://a.test/other', { method: 'PUT' })];
    await clock.run();
    expect(records.map(({ result }) => result)).to.deep.equal([200, 200]);
  });

  it('takes at most half a second of any request, its queue included', async () => {
    const get = () => new Promise((resolve) => clock.set(clock.now() + 300, { wake: () => resolve() }));
    const { clock, send } = timed({ cache: { store: storeOf(get) }, maxConcurrency: 0 }, () => ({
      after: 10,
    }));
    const records = times(1000, (index) => send(0, `http://a.test/${index}`));
    await clock.run();
    expect(Math.max(...records.map(({ endedAt }) => endedAt))).to.equal(510);
  });

  it('is read by a few requests at a time, and once for equal ones', async () => {
    let [reading, most, reads] = [0, 0, 0];
    const get = async () => {
      most = Math.max(most, ++reading);
      reads++;
      await turn();
      reading--;
    };
    const client = newClient({
      cache: { store: { ...storeOf(forever), get } },
      headers: { 'cache-control': 'only-if-cached' },
    });
    await client.all(times(300, (index) => `http://a.test/${index >> 1}`));
    expect([most, reads]).to.deep.equal([64, 150]);
  });
});
