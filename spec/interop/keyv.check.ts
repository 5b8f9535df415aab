import KeyvRedis from '@keyv/redis';
import { expect } from 'chai';
import Keyv from 'keyv';
import { runScript } from '../support/child.js';
import { newClient, until } from '../support/client.js';
import { afterTest } from '../support/hooks.js';
import { freePorts, startProgram } from '../support/programs.js';
import { FRESH, seen, serveCounted } from '../cache/support.js';

async function startRedis(port) {
  const program = await startProgram('redis-server', port, () => [
    '--port',
    `${port}`,
    '--bind',
    '127.0.0.1',
    '--save',
    '',
  ]);
  afterTest(() => program.stop());
  return program;
}

describe('with Keyv on redis-server', () => {
  let port;
  let redis;
  let client;
  beforeEach(async () => {
    [port] = await freePorts(1);
    redis = await startRedis(port);
    const adapter = new KeyvRedis(`redis://127.0.0.1:${port}`);
    afterTest(() => adapter.disconnect(true));
    await adapter.getClient();
    client = newClient({ cache: { store: new Keyv(adapter).on('error', () => {}) } });
  });

  /** `options` is source text. */
  async function inAnotherProcess(url, options) {
    const { code, stdout, stderr } = await runScript(`
      import KeyvRedis from '@keyv/redis';
      import Keyv from 'keyv';
      const store = new Keyv(new KeyvRedis('redis://127.0.0.1:${port}'));
      await store.get('connect');
      const { response } = await new MultiClient({ cache: { store } }).request('${url}', ${options});
      console.log(response.source, response.text());
      await store.disconnect();
    `);
    expect([code, stderr]).to.deep.equal([0, '']);
    return stdout.trim();
  }

  it("two processes share each caller's entries, and their invalidation", async () => {
    const { url } = await serveCounted(FRESH);
    const auth = { bearer: 'a' };
    expect(await seen(client.request(url, { auth }))).to.equal('network 1');
    expect(await inAnotherProcess(url, "{ auth: { bearer: 'a' } }")).to.equal('cache 1');
    expect(await inAnotherProcess(url, "{ auth: { bearer: () => 'b' } }")).to.equal('network 2');
    expect(await inAnotherProcess(url, "{ auth: { bearer: () => 'c' } }")).to.equal('network 3');
    await inAnotherProcess(url, "{ auth: { bearer: 'a' }, method: 'PUT' }");
    expect(await seen(client.request(url, { auth }))).to.equal('network 5');
  });

  it('every request is served while Redis is killed, and the cache works again when it is back', async () => {
    const { url } = await serveCounted(FRESH);
    const sources = [];
    let stopped;
    const inputs = Array.from({ length: 2000 }, (_, index) => `${url}/${index % 20}`);
    for await (const { response, error } of client.each(inputs)) {
      expect(error).to.equal(undefined);
      if (sources.push(response.source) === 500) stopped = redis.stop('SIGKILL');
    }
    await stopped;
    expect(sources[499]).to.equal('cache');
    await until(async () => (await client.request(`${url}/0`)).response.source === 'network');
    await startRedis(port);
    await until(async () => (await client.request(url)).response.source === 'cache');
  });
});
