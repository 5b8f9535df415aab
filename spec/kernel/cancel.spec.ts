import { AbortController as PolyfilledController } from 'abort-controller';
import { expect } from 'chai';
import { getEventListeners, once } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { runScript } from '../support/child.js';
import { fails, newClient, record, textOf, times, until } from '../support/client.js';
import { answer, byPath, never, ok, serve, serveRaw, serveSilence, serveSocket } from '../support/servers.js';

describe('cancelling', () => {
  it('ends a request once, as an AbortError whose cause is the reason', async () => {
    const client = newClient();
    const events = record(client, ['response', 'error', 'cancel']);
    const handle = client.request((await serve(never)).url);
    expect(client.cancel(handle, 'why')).to.equal(true);
    expect(handle.state).to.equal('cancelled');
    expect(handle.cancel()).to.equal(false);
    expect(await fails(handle, 'CANCELLED')).to.include({ name: 'AbortError', cause: 'why' });
    expect(events).to.deep.equal(['cancel']);
  });

  const phases = {
    TLS: async () => ({ site: await serveSilence('https') }),
    'the proxy handshake': async () => {
      const site = await serveSilence();
      return { site, url: 'https://secure.test/', options: { proxy: site.url } };
    },
    'the SOCKS handshake': async () => {
      const site = await serveSilence();
      return { site, options: { proxy: `socks5://${site.host}` } };
    },
    'the wait for a response': async () => ({ site: await serveSilence() }),
    'an upload': async () => ({ site: await serveSilence(), options: { body: Buffer.alloc(2 ** 26) } }),
    'a download': async () => ({ site: await serveRaw('HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\nsome') }),
  };
  for (const [phase, setUp] of Object.entries(phases)) {
    it(`frees the slot and the socket during ${phase}`, async () => {
      const { site, url = site.url, options } = await setUp();
      const client = newClient({ maxConcurrency: 1 });
      const handle = client.request(url, options);
      const next = client.request((await serve()).url);
      await until(() => [...site.sockets][0]?.bytesRead > 0);
      handle.cancel();
      expect([handle.state, next.state]).to.deep.equal(['cancelled', 'running']);
      await until(() => site.sockets.size === 0);
      expect(await textOf(next)).to.equal('ok');
    });
  }

  it('connects to nothing when it comes during DNS', async () => {
    const site = await serve();
    const answers = [];
    const client = newClient({ lookup: (_name, _options, callback) => answers.push(callback) });
    const handle = client.request(`http://slow.test:${site.port}`);
    await until(() => answers.length === 1);
    handle.cancel();
    answers[0](null, '127.0.0.1', 4);
    await client.request(site.url);
    expect(site.accepted).to.equal(1);
    expect((await fails(handle, 'CANCELLED')).stats.dnsTime).to.be.above(0);
  });

  it('leaves no socket, whichever turn of connecting it falls in', async () => {
    const site = await serveSilence('https');
    const client = newClient();
    for (let turns = 0; turns < 12; turns++) {
      const handle = client.request(site.url);
      for (let turn = 0; turn < turns; turn++) await (turn < 6 ? Promise.resolve() : nextTurn());
      expect(handle.cancel()).to.equal(true);
    }
    await until(() => site.accepted > 0 && site.sockets.size === 0);
  });

  it('lets the process exit after a TLS handshake that the server never answers', async () => {
    const site = await serveSocket((socket) => socket.once('data', () => site.server.emit('hello')), 'https');
    const signalling = await serve((_request, response) => void hello.then(() => response.end()));
    const hello = once(site.server, 'hello');
    const result = await runScript(`
      const client = new MultiClient({ connectTimeout: 0 });
      const handle = client.request('${site.url}');
      await client.request('${signalling.url}');
      console.log(handle.cancel());`);
    expect(result).to.include({ code: 0, stdout: 'true\n' });
  });

  for (const event of ['start', 'redirect', 'progress']) {
    it(`works from a ${event} listener, and nothing more is sent`, async () => {
      const site = await serve(byPath({ '/': answer(302, { location: '/next' }) }, ok));
      const client = newClient();
      const handle = client.request(site.url);
      client.once(event, () => handle.cancel());
      await fails(handle, 'CANCELLED');
      await client.request(`${site.url}/last`);
      expect(site.seen).to.have.length(['start', 'redirect', 'progress'].indexOf(event) + 1);
    });
  }

  it('reaches every request with cancelAll, and starts none on the way', async () => {
    const { url } = await serve();
    const client = newClient({ maxConcurrency: 2 });
    const events = record(client, ['start', 'cancel']);
    times(6, () => client.request(url));
    expect(client.cancelAll()).to.equal(6);
    await client.idle();
    expect(events).to.deep.equal(times(6, () => 'cancel'));
  });

  it('happens to the unfinished request with the same replaces key', async () => {
    const { url } = await serve();
    const client = newClient();
    const handles = ['a', 'b', 'a', 'a'].map((replaces) => client.request(url, { replaces }));
    await fails(handles[0], 'CANCELLED', 'replaces');
    await client.idle();
    await client.request(url, { replaces: 'a' });
    expect(handles.map((handle) => handle.state)).to.deep.equal(['cancelled', 'done', 'cancelled', 'done']);
  });
});

describe('a signal', () => {
  for (const [kind, Controller] of Object.entries({
    native: AbortController,
    polyfilled: PolyfilledController,
  })) {
    it(`cancels running and waiting requests, if ${kind}`, async () => {
      const site = await serve(never);
      const controller = new Controller();
      const client = newClient({ maxConcurrency: 1, signal: controller.signal });
      const handles = times(3, () => client.request(site.url));
      await once(site.server, 'request');
      controller.abort('why');
      for (const handle of handles) {
        expect((await fails(handle, 'CANCELLED', 'signal')).cause).to.equal(controller.signal.reason);
      }
    });

    it(`sends nothing when already aborted, if ${kind}`, async () => {
      const site = await serve();
      const controller = new Controller();
      const client = newClient();
      controller.abort();
      await fails(client.request(site.url, { signal: controller.signal }), 'CANCELLED');
      await client.request(site.url);
      expect(site.seen).to.have.length(1);
    });
  }

  it('has one listener for 2,000 requests on 20 clients, and none afterwards', async () => {
    const { url } = await serve();
    const { signal } = new AbortController();
    const clients = times(20, () => newClient({ maxConcurrency: 2 }));
    const handles = times(2000, (index) => clients[index % 20].request(url, { signal }));
    expect(getEventListeners(signal, 'abort')).to.have.length(1);
    await Promise.all(handles);
    expect(getEventListeners(signal, 'abort')).to.have.length(0);
  });

  it('is taken from a WHATWG Request, also after a garbage collection', async () => {
    const site = await serve(never);
    const controller = new AbortController();
    const handle = newClient().request(new Request(site.url, { signal: controller.signal }), {});
    await once(site.server, 'request');
    gc();
    controller.abort();
    await fails(handle, 'CANCELLED');
  });
});
