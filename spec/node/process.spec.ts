import { expect } from 'chai';
import { Agent, interceptors } from 'undici6';
import { runScript } from '../support/child.js';
import { ca } from '../support/certificates.js';
import { fails, newClient, textOf } from '../support/client.js';
import { afterTest } from '../support/hooks.js';
import { answer, echo, never, serve, serveHttp2 } from '../support/servers.js';

describe('in its process, the client', () => {
  it('changes nothing global by being imported', async () => {
    const { url } = await serve(echo);
    const { stdout, stderr } = await runScript(
      `await new MultiClient().request('${url}');
      console.log(Reflect.ownKeys(globalThis).filter((key) => !globalThis.before.has(key)).map(String).join());
      console.log((await (await fetch('${url}', { method: 'POST', body: 'ab', headers: { 'content-length': '2' } })).json()).body);`,
      {},
      'globalThis.before = 0; globalThis.before = new Set(Reflect.ownKeys(globalThis));',
    );
    expect(stdout, stderr).to.equal('\nab\n');
  });

  for (const [protocol, start] of Object.entries({ 'HTTP/1.1': serve, 'HTTP/2': serveHttp2 })) {
    it(`lets a script exit that leaves a body unread, over ${protocol}`, async () => {
      const site = await start(answer(200, {}, Buffer.alloc(8e6)));
      site.server.keepAliveTimeout = 60_000;
      const options = JSON.stringify({ http2: true, tls: { ca }, timeout: 60_000 });
      const { stdout, code } = await runScript(`
        const client = new MultiClient(${options});
        globalThis.kept = await client.fetch('${site.url}');
        const late = await client.fetch('${site.url}');
        await new Promise((resolve) => setTimeout(resolve, 200));
        console.log((await late.arrayBuffer()).byteLength);`);
      expect([stdout, code]).to.deep.equal(['8000000\n', 0]);
    });
  }

  for (const [what, wrap, unwrap, isReused] of [
    ['a number', 'Number(timer)', 'handle', false],
    ['an object of its own', '({ timer, unref: () => timer.unref() })', 'handle?.timer', true],
  ]) {
    it(`works with a setTimeout that returns ${what}`, async () => {
      const [site, silent] = [await serve(), await serve(never)];
      const { stdout, stderr } = await runScript(
        `const client = new MultiClient({ timeout: 60_000 });
        await client.request('${site.url}');
        console.log((await client.request('${site.url}')).stats.reusedConnection);
        console.log(await client.request('${silent.url}', { timeout: 20 }).catch(({ code }) => code));`,
        {},
        `const { setTimeout: set, clearTimeout: clear } = globalThis;
        globalThis.setTimeout = (...all) => { const timer = set(...all); return ${wrap}; };
        globalThis.clearTimeout = (handle) => clear(${unwrap});`,
      );
      expect(stdout, stderr).to.equal(`${isReused}\nTIMEOUT\n`);
    });
  }

  it('works under sendThrough() when the global fetch leads back to it', async () => {
    const { url } = await serve();
    const { stdout, stderr } = await runScript(`
      const client = new MultiClient({ maxConcurrency: 1 });
      (await import('multiclient/testing')).sendThrough();
      for (globalThis.fetch of [client.fetch, async (...all) => client.fetch(await new Request(...all))])
        console.log(await (await fetch('${url}')).text());`);
    expect(stdout, stderr).to.equal('ok\nok\n');
  });

  it('refuses a dispatcher of undici 6 by name, whatever it is composed of', async () => {
    const site = await serve();
    const agent = new Agent();
    afterTest(() => agent.destroy());
    for (const dispatcher of [agent, agent.compose(interceptors.retry()), agent.compose(interceptors.dump())])
      await fails(newClient({ dispatcher }).request(site.url), 'INVALID_REQUEST', 'undici 7');
    expect(site.seen).to.have.length(0);
  });

  it('sets the limits of many keys in linear time', async () => {
    const client = newClient({ maxConcurrency: 0 });
    for (let key = 0; key < 100_000; key++) {
      client.request('http://127.0.0.1:9/', { limitKey: `${key}` });
      client.setLimits(`${key}`, { maxConcurrency: 1 });
    }
    expect(client.cancelAll()).to.equal(100_000);
    expect(await textOf(client.request((await serve()).url))).to.equal('ok');
  });
});
