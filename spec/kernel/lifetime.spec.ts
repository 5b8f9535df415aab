import { expect } from 'chai';
import { once } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { MultiClient } from '../../src/index.js';
import { ca } from '../support/certificates.js';
import { runScript } from '../support/child.js';
import { fails, newClient, times, until } from '../support/client.js';
import { answer, byPath, never, ok, serve, serveHttp2 } from '../support/servers.js';

describe("a client's lifetime", () => {
  it('ends with close(), which resumes, finishes what was accepted and refuses the rest', async () => {
    const site = await serve();
    const client = newClient({ maxConcurrency: 2 });
    client.pause();
    const handles = times(5, () => client.request(site.url));
    const closed = client.close();
    await fails(client.request(site.url), 'CLIENT_CLOSED');
    await closed;
    expect(handles.map((handle) => handle.state)).to.deep.equal(times(5, () => 'done'));
    expect(client.connections).to.deep.equal({ open: 0, idle: 0 });
    await until(() => site.sockets.size === 0);
  });

  it('ends with destroy(), which cancels, also during a close()', async () => {
    const site = await serve(never);
    const client = newClient({ maxConcurrency: 1 });
    const handles = times(2, () => client.request(site.url));
    await once(site.server, 'request');
    await Promise.all([client.close(), client.destroy()]);
    expect(handles.map((handle) => handle.state)).to.deep.equal(['cancelled', 'cancelled']);
    await until(() => site.sockets.size === 0);
  });

  it('ends with the block of an await using', async () => {
    const { url } = await serve();
    let handle;
    {
      await using client = new MultiClient();
      handle = client.request(url);
    }
    expect(handle.state).to.equal('done');
  });

  it('holds no process open while idle, whatever connections and timers it has', async () => {
    const sites = [await serve(), await serveHttp2(ok), await serve(answer(503, { 'retry-after': '50' }))];
    sites[0].server.keepAliveTimeout = 0;
    const result = await runScript(`
      const rate = { requests: 100, interval: 1e6 };
      const client = new MultiClient({
        timeout: 1e6, idleTimeout: 1e6, hedgeAfter: 1e6, rateLimit: rate, rateLimitPerHost: rate, retry: 1,
        http2: true, tls: { ca: ${JSON.stringify(ca)} },
      });
      for (const url of ${JSON.stringify([0, 0, 1, 1, 2].map((index) => sites[index].url))}) {
        await client.request(url, { method: 'POST' });
        await new Promise((resolve) => setTimeout(resolve, 5));
      }
      console.log(client.connections.idle);`);
    expect(result).to.include({ code: 0, stdout: '3\n' });
  });

  it('keeps no finished request in memory', async () => {
    const site = await serve(byPath({ '/never': never }, ok));
    const client = newClient({ maxConcurrency: 2, timeout: 60_000 });
    const { signal } = new AbortController();
    const references = times(8, (index) => {
      const url = index % 4 === 1 ? `${site.url}/never` : site.url;
      const request = { url, signal, replaces: index, timeout: index === 1 ? 20 : undefined };
      const handle = client.request(request);
      if (index === 5) handle.cancel();
      return new WeakRef(request);
    });
    await client.idle();
    expect(client.connections.idle).to.be.above(0);
    await nextTurn();
    await until(() => {
      gc();
      return references.every((reference) => !reference.deref());
    });
    expect(client.connections.idle).to.be.above(0);
  });

  for (const [how, options, env] of [
    ['the debug option', '{ debug: true }', {}],
    ['NODE_DEBUG', '{}', { NODE_DEBUG: 'multiclient' }],
  ]) {
    it(`is logged step by step with ${how}, without credentials`, async () => {
      const site = await serve(byPath({ '/': answer(302, { location: '/next?key=SECRET' }) }, ok));
      const { stderr } = await runScript(
        `await new MultiClient(${options}).request('http://user:SECRET@${site.host}/?key=SECRET', {
          headers: { cookie: 'SECRET', 'x-api-key': 'SECRET' } });`,
        env,
      );
      const steps = stderr
        .trim()
        .split('\n')
        .map((line) => /^multiclient #1 (\w+)/.exec(line)[1]);
      expect(steps.join(' ')).to.equal('queued started connecting sent received sent received done');
      expect(stderr).not.to.include('SECRET');
    });
  }
});
