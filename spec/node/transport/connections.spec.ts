import { expect } from 'chai';
import { setTimeout as sleep } from 'node:timers/promises';
import { nodeParts } from '../../../src/node/parts.js';
import { Dial } from '../../../src/node/network/dial.js';
import { ca } from '../../support/certificates.js';
import { fails, newClient, resolveTo, textOf, times, until } from '../../support/client.js';
import { after, deadUrl, never, ok, RAW_OK, serve, serveRaw, serveTls } from '../../support/servers.js';

describe('connections', () => {
  it('are reused, also after HEAD, and can be closed when idle', async () => {
    const site = await serve((_request, response) => response.setHeader('content-length', 2).end('ok'));
    const client = newClient({ maxConcurrency: 3 });
    await Promise.all(times(30, (index) => client.request(site.url, { method: index % 2 ? 'HEAD' : 'GET' })));
    expect(site.accepted).to.equal(3);
    expect(client.connections).to.deep.equal({ open: 3, idle: 3 });
    expect(client.closeIdleConnections()).to.equal(3);
    expect(client.connections).to.deep.equal({ open: 0, idle: 0 });
    await until(() => site.sockets.size === 0);
  });

  it('are not reused with keepAlive off, or when either side says close', async () => {
    const site = await serve();
    for (const options of [{ keepAlive: false }, { headers: { connection: 'close' } }]) {
      const client = newClient({ maxConcurrency: 1, ...options });
      await Promise.all(times(3, () => client.request(site.url, { body: 'x' })));
    }
    expect(site.accepted).to.equal(6);
    expect(site.seen.map(({ headers }) => headers.connection)).to.deep.equal(times(6, () => 'close'));
  });

  it('close after idleTimeout, though the server would keep them', async () => {
    const site = await serve();
    site.server.keepAliveTimeout = 600_000;
    const client = newClient({ idleTimeout: 20 });
    await client.request(site.url);
    await until(() => site.sockets.size === 0 && client.connections.open === 0);
  });

  it('stay under the cap over hundreds of hosts, and the longest unused goes first', async () => {
    const sites = await Promise.all(times(300, () => serve()));
    const client = newClient({ maxIdleConnections: 10, idleTimeout: 60_000 });
    for (const site of sites) {
      await client.request(site.url);
      expect(client.connections.open).to.be.at.most(10);
    }
    await until(() => sites.every((site, index) => site.sockets.size === (index < 290 ? 0 : 1)));
  });

  it('leave nothing behind for a host that is dead or gone', async () => {
    const site = await serve();
    const { pool } = nodeParts({});
    const open = (origin) => pool.open(new Dial(pool, { origin, secure: false }, 1000));
    pool.giveBack(await open(site.url), true);
    expect((await open(await deadUrl()).catch((error) => error)).code).to.equal('CONNECT_FAILED');
    expect(pool.groups.size).to.equal(1);
    pool.closeIdle();
    expect([pool.groups.size, pool.members.size, pool.negotiations.size]).to.deep.equal([0, 0, 0]);
  });

  for (const how of ['resetAndDestroy', 'end']) {
    it(`that die on reuse (${how}) have a GET resent, but not a POST`, async () => {
      let heard = 0;
      const site = await serveRaw((socket, turn) => (heard++, turn ? socket[how]() : socket.write(RAW_OK)));
      const client = newClient();
      await Promise.all(times(3, () => client.request(site.url)));
      const { stats } = await client.request(site.url, { method: 'PUT', body: 'x' });
      expect(stats).to.include({ attempts: 1, reusedConnection: false });
      expect(await textOf(client.request(site.url))).to.equal('ok');
      expect(heard).to.equal(7);
      await fails(client.request(site.url, { body: 'x' }), 'CONNECTION_LOST');
      expect(heard).to.equal(8);
    });
  }

  it('that die cause no second resend, and none once a byte has come or if they were new', async () => {
    for (const [dying, expected] of [
      ['', 3],
      ['HTTP/1.1 2', 2],
    ]) {
      let heard = 0;
      const site = await serveRaw((socket) => (heard++ ? socket.end(dying) : socket.write(RAW_OK)));
      const client = newClient();
      await client.request(site.url);
      await fails(client.request(site.url), 'CONNECTION_LOST');
      expect(heard).to.equal(expected);
      await fails(client.request(site.url), 'CONNECTION_LOST');
      expect(heard).to.equal(expected + 1);
    }
  });

  it('that turn out closed before anything is written are replaced, even for a POST', async () => {
    // A keep-alive time this short makes undici close the socket just after we have picked it again.
    const site = await serveRaw(RAW_OK.replace('\r\n', '\r\nkeep-alive: timeout=0\r\n'));
    const client = newClient({ maxConcurrency: 1 });
    await Promise.all(times(5, () => client.request(site.url, { body: 'x' })));
    expect(site.accepted).to.equal(5);
  });

  it('that the server closes unannounced after each response lose no POST', async () => {
    const site = await serveRaw((socket) => socket.write(RAW_OK, () => socket.destroy()));
    const client = newClient({ maxConcurrency: 1 });
    await client.all(
      times(5, () => site.url),
      { body: 'queued' },
    );
    for (let count = 0; count < 5; count++) await client.request(site.url, { body: 'awaited' });
    expect(site.accepted).to.equal(10);
  });

  it('try each address of a name, of either family', async () => {
    const site = await serve();
    for (const addresses of [
      ['::1', '127.0.0.1'],
      ['127.0.0.2', '127.0.0.3', '127.0.0.1'],
    ]) {
      const { stats } = await newClient({ lookup: resolveTo(...addresses) }).request(
        `http://a.test:${site.port}`,
      );
      expect(stats.remoteAddress).to.equal('127.0.0.1');
    }
    expect(await textOf(newClient({ lookup: undefined }).request(`http://localhost:${site.port}`))).to.equal(
      'ok',
    );
  });

  it('fail with a code and a cause that tell which step went wrong', async () => {
    const notFound = Object.assign(new Error('not found'), { code: 'ENOTFOUND' });
    for (const lookup of [
      (_name, _options, done) => done(notFound),
      () => expect.fail('thrown'),
      resolveTo(),
    ]) {
      await fails(newClient({ lookup }).request('http://missing.test/'), 'DNS_FAILED', 'missing.test');
    }
    const refused = await fails(newClient().request(await deadUrl()), 'CONNECT_FAILED', 'ECONNREFUSED');
    expect(refused.cause.code).to.equal('ECONNREFUSED');
  });
});

describe('stats', () => {
  it('time each phase, and leave at 0 those that did not happen', async () => {
    const site = await serveTls(
      after(30, async (_request, response) => {
        await sleep(30, response.write('abc'));
        response.end('de');
      }),
    );
    const client = newClient({
      tls: { ca },
      lookup: (...args) => setTimeout(resolveTo('127.0.0.1'), 30, ...args),
    });
    const url = `https://secure.test:${site.port}`;
    const { stats } = await client.request(url, { body: '1234' });
    expect(stats).to.include({
      bytesSent: 4,
      bytesReceived: 5,
      redirects: 0,
      attempts: 1,
      reusedConnection: false,
    });
    const phases = [stats.dnsTime, stats.connectTime, stats.tlsTime, stats.waitTime, stats.downloadTime];
    expect(Math.min(...phases)).to.be.above(0);
    expect(Math.min(stats.dnsTime, stats.waitTime)).to.be.above(20);
    expect(phases.reduce((sum, time) => sum + time)).to.be.at.most(stats.totalTime);
    const again = {
      dnsTime: 0,
      connectTime: 0,
      tlsTime: 0,
      reusedConnection: true,
      remoteAddress: '127.0.0.1',
    };
    expect((await client.request(url)).stats).to.include(again);
    expect((await client.request((await serve(ok)).url)).stats).to.include({ dnsTime: 0, tlsTime: 0 });
  });

  it('are valid on failures', async () => {
    const client = newClient({ maxConcurrency: 1 });
    const { url } = await serve(never);
    const [running, waiting] = times(2, () => client.request(url, { stallTimeout: 50 }));
    client.once('error', () => waiting.cancel());
    const { stats } = await fails(running, 'STALL_TIMEOUT');
    expect(stats).to.include({ attempts: 1, downloadTime: 0, remoteAddress: '127.0.0.1' });
    expect(stats.waitTime).to.be.within(50, stats.totalTime);
    const unstarted = (await fails(waiting, 'CANCELLED')).stats;
    expect(unstarted).to.include({ attempts: 0, totalTime: 0 });
    expect(unstarted.queueTime).to.be.at.least(50);
  });
});
