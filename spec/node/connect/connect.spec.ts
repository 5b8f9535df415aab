import { expect } from 'chai';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { createServer } from 'node:tls';
import { ca, serverIdentity } from '../../support/certificates.js';
import { fails, newClient, rejection, times, until } from '../../support/client.js';
import { serveProxy, serveSocks } from '../../support/proxies.js';
import { deadUrl, listen, serveSilence, serveSocket } from '../../support/servers.js';

const mirror = (socket) => socket.on('error', () => {}).pipe(socket);
const saying = async (words, options?) =>
  newClient().connect((await serveSocket((socket) => socket.end(words))).url, options);

describe('a raw connection', () => {
  it('is TCP for http and TLS for https, directly and through every kind of proxy', async () => {
    const sites = [await serveSocket(mirror), await listen(createServer(serverIdentity, mirror), 'https')];
    const [http, https, socks] = [await serveProxy(), await serveProxy({ secure: true }), await serveSocks()];
    const client = newClient({ tls: { ca }, http2: true });
    for (const proxy of [undefined, http.url, https.url, `socks5h://${socks.host}`]) {
      for (const { url } of sites) {
        await using connection = await client.connect(url, { proxy });
        await connection.send('héllo\n');
        expect(await connection.readLine()).to.equal('héllo');
        expect(Boolean(connection.socket.encrypted)).to.equal(url.startsWith('https') || proxy === https.url);
      }
    }
    expect([http.tunnels.length, https.tunnels.length, socks.asked.length]).to.deep.equal([2, 2, 2]);
    await until(() => sites.every((site) => site.sockets.size === 0));
  });

  it("keeps a greeting that comes in one piece with the proxy's reply", async () => {
    const { url } = await serveSocket((socket) => socket.end('second\n'));
    const tunnel = await serveSocket((socket) =>
      socket.once('data', () => socket.end('HTTP/1.1 100 Wait\r\n\r\nHTTP/1.0 200 OK\n\nfirst\nsecond\n')),
    );
    for (const proxy of [`socks5://${(await serveSocks({ early: 'first\n' })).host}`, tunnel.url]) {
      const connection = await newClient().connect(url, { proxy });
      expect(await Promise.all(times(3, () => connection.readLine()))).to.deep.equal([
        'first',
        'second',
        undefined,
      ]);
    }
  });

  it('reads bytes and lines across chunk borders, in the order asked, with fewer only at the end', async () => {
    const { url } = await serveSocket(async (socket) => {
      for (const byte of Buffer.from('héllo\r\n\n1234a<>b<<>tail'))
        await sleep(1, socket.write(Buffer.of(byte)));
      socket.end();
    });
    const line = await newClient().connect(url);
    const reads = [
      line.readLine(),
      line.readLine(),
      line.read(4),
      line.readLine('<>'),
      line.readLine('<>'),
      line.read(9),
      line.read(1),
    ];
    expect((await Promise.all(reads)).map(String)).to.deep.equal([
      'héllo',
      '',
      '1234',
      'a',
      'b<',
      'tail',
      '',
    ]);
    expect(await line.readLine()).to.equal(undefined);
    expect(await (await saying('no end')).readLine()).to.equal('no end');
  });

  it('refuses a line past the limit, which can still be read as bytes', async () => {
    const connection = await saying('1234\r\n12345\n', { maxLineLength: 4 });
    expect(await connection.readLine()).to.equal('1234');
    await fails(connection.readLine(), 'RESPONSE_TOO_LARGE', 'maxLineLength');
    expect(String(await connection.read(5))).to.equal('12345');
    const endless = await serveSocket((socket) => socket.write(Buffer.alloc(2 ** 20)));
    await fails((await newClient().connect(endless.url)).readLine(), 'RESPONSE_TOO_LARGE', '65536');
  });

  it('hands unread bytes over with its socket', async () => {
    const site = await serveSocket((socket) => socket.on('data', () => socket.end('!')).write('line\nrest'));
    const connection = await newClient().connect(site.url);
    await connection.readLine();
    await connection.send('go');
    expect(await text(connection.socket)).to.equal('rest!');
    const ended = await saying('line\nrest');
    await ended.readLine();
    await sleep(20);
    expect(await text(ended.socket)).to.equal('rest');
  });

  it('gives up closing on a peer that has stopped reading', async () => {
    const connection = await newClient({ stallTimeout: 50 }).connect(
      (await serveSocket((socket) => socket.pause())).url,
    );
    await Promise.all([fails(connection.send(Buffer.alloc(2 ** 26)), 'STALL_TIMEOUT'), connection.close()]);
  });

  it('resolves a send only as the peer reads', async () => {
    const site = await serveSocket((socket) => socket.pause());
    const connection = await newClient().connect(site.url);
    const sending = connection.send(Buffer.alloc(2 ** 26)).then(() => 'sent');
    expect(await Promise.race([sending, sleep(50, 'waiting')])).to.equal('waiting');
    for (const socket of site.sockets) socket.resume();
    expect(await sending).to.equal('sent');
  });

  it('fails to connect with the codes of a request', async () => {
    const client = newClient();
    const silent = await serveSilence('https');
    await fails(client.connect(await deadUrl()), 'CONNECT_FAILED');
    await fails(client.connect(silent.url, { connectTimeout: 20 }), 'CONNECT_TIMEOUT');
    await fails(client.connect(silent.url, { signal: AbortSignal.timeout(20) }), 'CANCELLED');
    await fails(client.connect(silent.url, { signal: AbortSignal.abort() }), 'CANCELLED');
    await fails(client.connect(silent.url, { allowAddress: () => false }), 'ADDRESS_BLOCKED');
    await fails(client.connect((await listen(createServer(serverIdentity), 'https')).url), 'TLS_FAILED');
    await fails(client.connect(silent.url, { timeout: 1 }), 'INVALID_REQUEST', 'timeout');
    await fails(client.connect('tcp://127.0.0.1'), 'INVALID_REQUEST', 'url');
    await until(() => silent.sockets.size === 0);
    await client.close();
    await fails(client.connect(silent.url), 'CLIENT_CLOSED');
  });

  it('tells a reset from an end, and refuses to send once closed', async () => {
    const site = await serveSocket((socket) => socket.once('data', () => socket.resetAndDestroy()));
    const [reset, closed] = [await newClient().connect(site.url), await newClient().connect(site.url)];
    await reset.send('x');
    await fails(reset.read(1), 'CONNECTION_LOST');
    expect(await Promise.all([closed.readLine(), closed.close()])).to.deep.equal([undefined, undefined]);
    await fails(closed.send('x'), 'CONNECTION_LOST');
    expect(await rejection(closed.read(-1))).to.be.instanceOf(TypeError);
  });

  it("is closed by its signal, and by the client's destroy()", async () => {
    const site = await serveSocket((socket) => socket.pause());
    const [client, controller] = [newClient(), new AbortController()];
    const [first, second] = [
      await client.connect(site.url, { signal: controller.signal }),
      await client.connect(site.url),
    ];
    const pending = [
      first.read(1),
      second.readLine(),
      second.send(Buffer.alloc(2 ** 26)),
      client.connect((await serveSilence('https')).url),
    ];
    const cancelled = pending.map((promise) => fails(promise, 'CANCELLED'));
    controller.abort();
    await cancelled[0];
    await client.destroy();
    await Promise.all(cancelled);
    expect([first.socket.destroyed, second.socket.destroyed]).to.deep.equal([true, true]);
  });
});
