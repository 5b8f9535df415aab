// What must hold under any tool's default fake timers. `tool` has `install`, `advance` and `restore`.
const assert = require('node:assert/strict');
const events = require('node:events');
const { Readable } = require('node:stream');
const { serve } = require('./server.cjs');

const textOf = async (handle) => (await handle).response.text();
const event = (client, name) => new Promise((resolve) => client.once(name, resolve));

const CASES = {
  async 'requests finish on a frozen clock'({ client }) {
    for (const path of ['/', '/', '/moved']) assert.equal(await textOf(client.request(path)), 'real');
    assert.equal(await textOf(client.request('/', { body: '!' })), 'real!');
    assert.equal(await textOf(client.request('/', { body: Readable.from(['a', 'b']) })), 'realab');
    assert.equal((await textOf(client.request('/gzip'))).length, 2 ** 20);
    assert.equal(await (await client.fetch('/')).text(), 'real');
    await assert.rejects(client.request('/', { timout: 1 }).promise, { code: 'INVALID_REQUEST' });
  },

  async 'a MockAgent answers'({ MultiClient }) {
    const dispatcher = new (require('undici').MockAgent)();
    dispatcher.disableNetConnect();
    dispatcher.get('http://127.0.0.1:9').intercept({ path: '/' }).reply(200, 'mocked');
    assert.equal(await textOf(new MultiClient({ dispatcher }).request('http://127.0.0.1:9')), 'mocked');
  },

  async 'an unread body gives up its slot'({ client }) {
    client.maxConcurrency = 1;
    const responses = await Promise.all([client.fetch('/large'), client.fetch('/large')]);
    for (const response of responses) assert.equal((await response.arrayBuffer()).byteLength, 2 ** 20);
  },

  async 'a timeout follows the clock'({ client, site, advance }) {
    await advance(3000);
    const handle = client.request('/never', { timeout: 5000 });
    await events.once(site.server, 'request');
    await advance(4999);
    assert.equal(handle.state, 'running');
    await advance(1);
    await assert.rejects(handle.promise, { code: 'TIMEOUT' });
  },

  async 'a backoff follows the clock'({ client, advance }) {
    const handle = client.request('/busy', { retry: { limit: 1, delay: () => 30_000 } });
    await event(client, 'retry');
    await advance(29_999);
    assert.equal(handle.state, 'queued');
    await advance(1);
    assert.equal((await handle).stats.attempts, 2);
  },

  async 'a rate follows the clock'({ MultiClient, site, advance }) {
    const client = new MultiClient({ rateLimit: { requests: 1, interval: 60_000 } });
    const [first, second] = [client.request(site.url), client.request(site.url)];
    await first;
    await advance(59_999);
    assert.equal(second.state, 'queued');
    await advance(1);
    assert.equal(await textOf(second), 'real');
    await client.close();
  },

  async 'real time counts again afterwards'({ client, advance, restore }) {
    await client.request('/');
    await advance(3_600_000);
    restore();
    await assert.rejects(client.request('/never', { timeout: 20 }).promise, { code: 'TIMEOUT' });
    await client.request('/');
    assert.equal((await client.request('/')).stats.reusedConnection, true);
  },
};

module.exports = (test, MultiClient, tool) => {
  for (const [name, run] of Object.entries(CASES)) {
    test(name, async () => {
      const site = await serve();
      // The client has a connection and a timer from before the clock is faked.
      const client = new MultiClient({ baseUrl: site.url });
      await client.request('/');
      tool.install();
      try {
        await run({ ...tool, MultiClient, client, site });
        await client.close();
      } finally {
        tool.restore();
        site.close();
      }
    });
  }
};
