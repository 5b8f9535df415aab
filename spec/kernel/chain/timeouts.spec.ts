import { expect } from 'chai';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { builtInSettings } from '../../../src/kernel/options/settings.js';
import { Watchdog } from '../../../src/kernel/chain/watchdog.js';
import { ca } from '../../support/certificates.js';
import { blockFor, fails, newClient, textOf, times, until } from '../../support/client.js';
import {
  after,
  answer,
  never,
  RAW_OK,
  serve,
  serveRaw,
  serveSilence,
  serveTls,
} from '../../support/servers.js';
import { virtualClient } from '../../support/virtual-client.js';
import { VirtualClock } from '../../support/virtual-clock.js';

describe('timeouts', () => {
  it('give TIMEOUT for a body that drips forever', async () => {
    const site = await serve((_request, response) => {
      const timer = setInterval(() => response.write('x'), 5);
      response.on('close', () => clearInterval(timer)).write('x');
    });
    const error = await fails(newClient().request(site.url, { timeout: 400 }), 'TIMEOUT', '400 ms (timeout)');
    expect(error.stats.bytesReceived).to.be.above(0);
    await until(() => site.sockets.size === 0);
  });

  it('give STALL_TIMEOUT for a body that stops halfway, with the head that arrived', async () => {
    const { url } = await serveRaw('HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\nhalf');
    const error = await fails(
      newClient().request(url, { stallTimeout: 200 }),
      'STALL_TIMEOUT',
      'stallTimeout',
    );
    expect([error.response.status, error.response.body.length, error.stats.bytesReceived]).to.deep.equal([
      200, 0, 4,
    ]);
  });

  it('give STALL_TIMEOUT for a server that never answers, or stops reading an upload', async () => {
    const { url } = await serve(never);
    const client = newClient({ stallTimeout: 50 });
    await fails(client.request(url), 'STALL_TIMEOUT');
    const { stats } = await fails(client.request(url, { body: Buffer.alloc(2 ** 26) }), 'STALL_TIMEOUT');
    expect(stats.bytesSent).to.be.within(1, 2 ** 26 - 1);
  });

  it('take any byte as progress, also one of a head', async () => {
    const { url } = await serveRaw(async (socket) => {
      for (const byte of RAW_OK) await sleep(20, socket.write(byte));
    });
    expect(await textOf(newClient().request(url, { stallTimeout: 400 }))).to.equal('ok');
  });

  it('give CONNECT_TIMEOUT for DNS or TLS that never ends', async () => {
    const site = await serveSilence('https');
    const client = newClient({ connectTimeout: 100, lookup: never });
    await fails(client.request('http://slow.test/'), 'CONNECT_TIMEOUT', 'connectTimeout');
    await fails(client.request(site.url), 'CONNECT_TIMEOUT');
    await until(() => site.sockets.size === 0);
  });

  it('spare a connection that completes while the event loop is blocked', async () => {
    for (const site of [await serve(), await serveTls()]) {
      const client = newClient({ connectTimeout: 300, tls: { ca } });
      const handle = client.request(site.url);
      await once(client, 'start');
      blockFor(700);
      expect(await textOf(handle)).to.equal('ok');
    }
  });

  it('span all the redirects of an attempt', async () => {
    const { url } = await serve(after(20, answer(302, { location: '/' })));
    await fails(newClient().request(url, { timeout: 200, maxRedirects: 1000 }), 'TIMEOUT');
  });

  it('are never early, and may be longer than a Node.js timer', async () => {
    const { url } = await serve(never);
    const client = newClient();
    const long = client.request(url, { timeout: 2 ** 40, stallTimeout: 2 ** 40, connectTimeout: Infinity });
    const errors = await Promise.all(
      times(40, (index) => fails(client.request(url, { timeout: 1 + index }), 'TIMEOUT')),
    );
    for (const { stats, request } of errors) expect(stats.totalTime).to.be.at.least(request.timeout);
    expect(long.state).to.equal('running');
  });

  it("leave the wait for a head to the caller's own limit, unless stallTimeout is set", () => {
    for (const [given, steps, expected] of [
      [{}, ['awaitingHead'], 'STALL_TIMEOUT at 60000'],
      [{ timeout: 90_000 }, ['awaitingHead'], undefined],
      [{ timedByCaller: true }, ['awaitingHead'], undefined],
      [{ timeout: 90_000 }, [], 'STALL_TIMEOUT at 60000'],
      [{ timeout: 90_000 }, ['awaitingHead', 'flowing'], 'STALL_TIMEOUT at 60000'],
      [{ timeout: 90_000, stallTimeout: 60_000 }, ['awaitingHead'], 'STALL_TIMEOUT at 60000'],
    ]) {
      const clock = new VirtualClock();
      const settings = { ...builtInSettings(undefined, []), ...given };
      let seen;
      const watchdog = new Watchdog(clock, settings, settings.timeout, {
        onTimeout: ({ code }) => (seen = `${code} at ${clock.now()}`),
      });
      for (const step of ['flowing', ...steps]) watchdog[step](0);
      clock.advanceTo(1e6);
      expect(seen).to.equal(expected);
    }
  });

  it('count the time with a slot, and not the wait for the next hop', async () => {
    const clock = new VirtualClock();
    const server = ({ href }, reply) =>
      href.endsWith('/a') && clock.set(400, { wake: () => reply(302, { location: '/b' }) });
    const options = { timeout: 1000, rateLimit: { requests: 1, interval: 5000 } };
    const client = virtualClient(options, clock, server);
    let seen;
    client.on('error', ({ code }) => (seen = `${code} at ${clock.now()}`));
    client.request('http://site.test/a');
    await clock.run();
    expect(seen).to.equal('TIMEOUT at 5600');
  });

  it('fall due at exactly the right moment, on a virtual clock', () => {
    const settings = { ...builtInSettings(undefined, []), connectTimeout: 100, stallTimeout: 50 };
    const cases = [
      [{ 0: 'connecting' }, 'CONNECT_TIMEOUT at 100'],
      [{ 0: 'connecting', 10: 'flowing' }, 'STALL_TIMEOUT at 60'],
      [{ 0: 'flowing', 40: 'touch', 80: 'touch' }, 'STALL_TIMEOUT at 130'],
      [{ 0: 'flowing', 10: 'stop', 500: 'flowing' }, 'STALL_TIMEOUT at 550'],
      [{ 0: 'flowing', 10: 'stop', 20: 'touch' }, undefined],
    ];
    for (const [steps, expected] of cases) {
      const clock = new VirtualClock();
      const seen = [];
      const onTimeout = ({ code }) => seen.push(`${code} at ${clock.now()}`);
      const watchdog = new Watchdog(clock, settings, 1000, { onTimeout });
      for (const [time, step] of Object.entries(steps)) {
        clock.advanceTo(Number(time));
        watchdog[step](Number(time));
      }
      clock.advanceTo(5000);
      expect(seen).to.deep.equal(expected ? [expected] : []);
    }
  });
});
