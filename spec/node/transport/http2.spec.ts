import { expect } from 'chai';
import { once } from 'node:events';
import { constants, createSecureServer } from 'node:http2';
import { connect } from 'node:net';
import { PassThrough, Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { ca, serverIdentity } from '../../support/certificates.js';
import { fails, jsonOf, newClient, textOf, times, until } from '../../support/client.js';
import { seededBytes } from '../../support/random.js';
import {
  answer,
  byPath,
  echo,
  inTurn,
  listen,
  never,
  ok,
  serveHttp2,
  serveSilence,
  serveSocket,
  serveTls,
} from '../../support/servers.js';

const newH2Client = (options = {}) => newClient({ http2: true, tls: { ca }, ...options });

/** Answers only once `count` requests are waiting, which they can only be if they run side by side. */
function together(count, handler) {
  const waiting = [];
  return (...exchange) =>
    waiting.push(exchange) === count && waiting.splice(0).forEach((pair) => handler(...pair));
}

describe('HTTP/2', () => {
  it('is used only when asked for, and falls back to HTTP/1.1', async () => {
    const [both, old] = [await serveHttp2(ok, { allowHTTP1: true }), await serveTls(together(3, ok))];
    const versions = async (client, url) =>
      (await client.all([url, url, url])).map(({ response }) => response.httpVersion);
    expect(await versions(newH2Client(), both.url)).to.deep.equal(['2.0', '2.0', '2.0']);
    expect(await versions(newH2Client({ http2: false }), both.url)).to.deep.equal(['1.1', '1.1', '1.1']);
    expect(await versions(newH2Client(), old.url)).to.deep.equal(['1.1', '1.1', '1.1']);
  });

  it('multiplexes every kind of request on one connection, within the limits', async () => {
    const site = await serveHttp2(together(12, echo));
    const client = newH2Client({ maxConcurrency: 12 });
    const kinds = [
      () => ({}),
      () => ({ json: 1 }),
      () => ({ method: 'DELETE', body: '2' }),
      () => ({ body: Readable.from(['3']) }),
    ];
    const handles = times(24, (index) => client.request(site.url, kinds[index % 4]()));
    expect(client.counts).to.deep.equal({ queued: 12, running: 12 });
    expect((await Promise.all(handles.map(jsonOf))).map(({ body }) => body).join('')).to.equal(
      '123'.repeat(6),
    );
    expect([site.accepted, client.connections]).to.deep.equal([1, { open: 1, idle: 1 }]);
  });

  it('carries headers both ways, bytes and all', async () => {
    const site = await serveHttp2(
      byPath({ '/': answer(302, { location: '/caf\xc3\xa9', 'set-cookie': 'a=1' }) }),
    );
    const seen = await jsonOf(
      newH2Client().request(site.url, { headers: { host: 'own.test', connection: 'close', a: 'é' } }),
    );
    expect([seen.url, seen.headers[':authority'], seen.headers.a]).to.deep.equal([
      '/caf%C3%A9',
      'own.test',
      'é',
    ]);
    const { response } = await newH2Client().request(site.url, { maxRedirects: 0 });
    expect(response.headers)
      .to.have.all.keys('location', 'set-cookie', 'date')
      .and.deep.include({ 'set-cookie': ['a=1'] });
  });

  it("opens another connection past the server's stream limit", async () => {
    const site = await serveHttp2(byPath({ '/first': ok }, together(5, ok)), {
      settings: { maxConcurrentStreams: 2 },
    });
    const client = newH2Client();
    await client.request(`${site.url}/first`);
    await Promise.all(times(5, () => client.request(site.url, { body: 'x' })));
    expect(site.accepted).to.equal(3);
  });

  it('keeps a first burst within that limit, so that not even a stream is refused', async () => {
    const site = await serveHttp2(together(20, echo), { settings: { maxConcurrentStreams: 2 } });
    await newH2Client().all(times(20, () => ({ url: site.url, body: Readable.from(['x']) })));
    expect(site.accepted).to.equal(10);
  });

  it('gets a burst through a server that retires each connection after a few requests', async () => {
    const site = await serveHttp2(({ stream }, response) => {
      if (stream.id === 5) stream.session.goaway(0, 5);
      if (stream.id <= 5) setImmediate(() => response.end());
    });
    await newH2Client().all(
      times(30, () => site.url),
      { body: 'x' },
    );
    expect(site.accepted).to.equal(10);
  });

  it('moves to another connection before a server takes its cancels for an attack', async () => {
    const site = await serveHttp2(byPath({ '/never': never }, ok));
    const client = newH2Client();
    const cancels = new Map();
    site.server.on('stream', ({ session }) => cancels.set(session, (cancels.get(session) ?? 0) + 1));
    for (let round = 1; round <= 12; round++) {
      times(50, () => client.request(`${site.url}/never`));
      await until(() => site.seen.length === 50 * round);
      client.cancelAll();
    }
    expect(Math.max(...cancels.values())).to.be.within(100, 549);
    expect(await textOf(client.request(site.url))).to.equal('ok');
  });

  it('cancels one stream and leaves the rest, without ending a half-sent body as if whole', async () => {
    const site = await serveHttp2(byPath({ '/never': never }, ok));
    const client = newH2Client();
    const body = new PassThrough();
    body.write('half');
    const handle = client.request(`${site.url}/never`, { body });
    const [{ stream }] = await once(site.server, 'request');
    let endedWhole = false;
    stream.on('end', () => (endedWhole = !stream.rstCode)).resume();
    handle.cancel();
    await once(stream, 'close');
    expect([stream.rstCode, endedWhole]).to.deep.equal([constants.NGHTTP2_CANCEL, false]);
    expect([await textOf(client.request(site.url)), site.accepted]).to.deep.equal(['ok', 1]);
  });

  it('lets the others connect when the request that was connecting is cancelled', async () => {
    const site = await serveHttp2(ok);
    const client = newH2Client();
    const [first, ...rest] = times(4, () => client.request(site.url));
    await once(client, 'start');
    first.cancel();
    await Promise.all(rest);
    expect(client.connections.open).to.equal(1);
    const silent = await serveSilence('https');
    await Promise.all(
      times(3, () => fails(client.request(silent.url, { connectTimeout: 50 }), 'CONNECT_TIMEOUT')),
    );
    await until(() => silent.sockets.size === 0);
  });

  it('finishes running requests after a graceful GOAWAY, and sends each POST once', async () => {
    let count = 0;
    const site = await serveHttp2((request, response) => {
      if (++count % 25 === 0) request.stream.session.close();
      setImmediate(echo, request, response);
    });
    const results = await newH2Client({ maxConcurrency: 10 }).all(
      times(200, (json) => ({ url: site.url, json })),
    );
    expect(results.map(({ response }) => Number(response.json().body))).to.deep.equal(
      times(200, (index) => index),
    );
    expect(count).to.equal(200);
    expect(site.accepted).to.be.above(4);
  });

  it('sends a refused stream again, but not without end', async () => {
    const refuse = (request) => request.stream.close(constants.NGHTTP2_REFUSED_STREAM);
    expect(
      await textOf(newH2Client().request((await serveHttp2(inTurn(refuse, ok))).url, { body: 'x' })),
    ).to.equal('ok');
    await fails(newH2Client().request((await serveHttp2(refuse)).url), 'CONNECTION_LOST');
  });

  it('resends a GET whose reused connection dies', async () => {
    const die = () => [...site.sockets][0].destroy();
    const site = await serveHttp2(inTurn(ok, die, ok));
    const client = newH2Client();
    expect([await textOf(client.request(site.url)), await textOf(client.request(site.url))]).to.deep.equal([
      'ok',
      'ok',
    ]);
    expect(site.accepted).to.equal(2);
  });

  for (const [how, cut] of Object.entries({
    'a reset': ({ stream }) => stream.destroy(new Error('reset')),
    'a reset without an error code': ({ stream }) => stream.destroy(),
    'a lost connection': (_request, site) => [...site.sockets][0].destroy(),
    'a destroyed session': ({ stream }) => stream.session.destroy(),
  })) {
    it(`fails a body that ${how} cuts off`, async () => {
      const site = await serveHttp2((_request, response) => response.write('half'));
      const client = newH2Client();
      const handle = client.request(site.url);
      await once(client, 'progress');
      cut(site.seen[0], site);
      await fails(handle, 'CONNECTION_LOST');
    });
  }

  it('holds back one stream for its sink, trailers and all, while another runs', async () => {
    const body = seededBytes(2 ** 23);
    const large = (_request, response) => (response.addTrailers({ a: 'b' }), response.end(body));
    const site = await serveHttp2(byPath({ '/large': large }));
    const client = newH2Client();
    const sink = new PassThrough();
    let received = 0;
    const handle = client.request(`${site.url}/large`, {
      sink,
      onProgress: ({ transferred }) => (received = transferred),
    });
    await once(sink, 'readable');
    const upload = body.subarray(0, 500_000);
    expect((await jsonOf(client.request(site.url, { body: upload }))).body).to.equal(
      upload.toString('latin1'),
    );
    expect(received).to.be.below(2 ** 21);
    expect((await Promise.all([buffer(sink), handle]))[0].equals(body)).to.equal(true);
  });

  it('keeps a body that arrives in one piece with its head, also on a busy connection', async () => {
    const site = await serveHttp2((request, response) => response.end(request.url));
    const paths = times(500, (index) => `/${index}`);
    const results = await newH2Client({ baseUrl: site.url }).all(paths);
    expect(results.map(({ response }) => response.text())).to.deep.equal(paths);
  });

  it('keeps a body that has arrived whole though the connection closes before the sink takes it', async () => {
    const body = seededBytes(300_000);
    const site = await serveHttp2((request, response) => {
      request.stream.session.close();
      response.end(body);
    });
    const client = newH2Client();
    const sink = new PassThrough();
    const handle = client.request(site.url, { sink });
    await until(
      () => site.seen[0]?.stream.closed && site.sockets.size === 0 && client.connections.open === 0,
    );
    expect((await Promise.all([buffer(sink), handle]))[0].equals(body)).to.equal(true);
  });

  it('notices a reset connection, though it was written to before the reset was read', async () => {
    const site = await serveHttp2(never);
    const client = newH2Client();
    const [kept, ...others] = times(4, () => client.request(site.url, { method: 'POST' }));
    await until(() => site.seen.length === 4);
    await new Promise((resolve) => site.seen[0].stream.session.ping(resolve));
    for (const socket of site.sockets) socket.resetAndDestroy();
    await Promise.all(others.map((handle) => (handle.cancel(), fails(handle, 'CANCELLED'))));
    await fails(kept, 'CONNECTION_LOST');
    await until(() => client.connections.open === 0);
  });

  it('does not retry on a connection that has gone silent', async () => {
    const site = await serveHttp2(ok);
    const relay = await serveSocket(
      (socket) => socket.pipe(connect(site.port, '127.0.0.1').on('error', () => {})).pipe(socket),
      'https',
    );
    const client = newH2Client();
    await client.request(relay.url);
    for (const socket of relay.sockets) socket.unpipe();
    const { stats } = await client.request(relay.url, { stallTimeout: 300, retry: { limit: 1, delay: 0 } });
    expect(stats).to.include({ attempts: 2, reusedConnection: false });
  });

  it('sends an empty POST with its length, and a body whose source reuses its buffer', async () => {
    async function* refilled() {
      const bytes = Buffer.alloc(2);
      for (const letter of 'abc') yield bytes.fill(letter);
    }
    const { url } = await serveHttp2(echo);
    const empty = await jsonOf(newH2Client().request(url, { method: 'POST', headers: { te: 'gzip' } }));
    expect(empty.headers['content-length']).to.equal('0');
    expect((await jsonOf(newH2Client().request(url, { body: refilled() }))).body).to.equal('aabbcc');
  });

  it('gives an answer that comes before the upload is done', async () => {
    const site = await serveHttp2(answer(413, {}, 'big'));
    const body = new PassThrough();
    body.write(Buffer.alloc(2 ** 20));
    expect([await textOf(newH2Client().request(site.url, { body })), body.destroyed]).to.deep.equal([
      'big',
      true,
    ]);
  });

  for (const [how, options, retires, clientOptions] of [
    ['answered early', {}, false],
    ['answered early, on a connection that is not kept', {}, false, { keepAlive: false }],
    ['answered early, with its body skipped', { responseBody: 'skip' }, false],
    ['answered early, on a connection that it retires', {}, true],
  ]) {
    it(`does not close before a server has read an upload that it ${how}`, async () => {
      const site = await serveHttp2();
      const relay = await serveSocket(
        (socket) => socket.pipe(connect(site.port, '127.0.0.1').on('error', () => {})).pipe(socket),
        'https',
      );
      const body = new PassThrough();
      const client = newH2Client(clientOptions);
      const handle = client.request(relay.url, { body, ...options });
      const [stream] = await once(site.server, 'stream');
      let received = '';
      stream.on('data', (chunk) => (received += chunk)).on('error', () => {});
      const { session } = stream;
      const [link] = relay.sockets;
      link.pause();
      if (retires) session.goaway();
      stream.respond();
      stream.end('early');
      body.end('late');
      await handle;
      let isClosed = false;
      const closed = client.close().then(() => (isClosed = true));
      // A closed socket would answer these frames with a reset, and the link would die with the upload in it.
      for (let count = 0; count < 3; count++) await sleep(30).then(() => session.settings({}));
      expect([link.destroyed, isClosed]).to.deep.equal([false, false]);
      link.resume();
      await closed;
      await until(() => received === 'late' && relay.sockets.size === 0);
    });
  }

  it('is destroyed though a server that retired an upload has gone silent', async () => {
    const site = await serveHttp2();
    const relay = await serveSocket(
      (socket) => socket.pipe(connect(site.port, '127.0.0.1').on('error', () => {})).pipe(socket),
      'https',
    );
    const [body, client] = [new PassThrough(), newH2Client()];
    const handle = client.request(relay.url, { body });
    const [stream] = await once(site.server, 'stream');
    [...relay.sockets][0].pause();
    stream.on('error', () => {}).session.goaway();
    stream.respond();
    stream.end('early');
    body.end('late');
    expect(await textOf(handle)).to.equal('early');
    // A close() would wait 30 s here, which is past the test's timeout.
    await client.destroy();
  });

  it('closes a connection after idleTimeout, but not one in use', async () => {
    const site = await serveHttp2(
      inTurn(ok, (request, response) => void sleep(300).then(() => ok(request, response))),
    );
    const client = newH2Client({ idleTimeout: 100, maxConcurrency: 1 });
    await client.all([site.url, site.url]);
    expect(site.accepted).to.equal(1);
    await until(() => site.sockets.size === 0 && client.connections.open === 0);
  });

  it("names the URL's host as its authority, also an IPv6 one", async () => {
    const site = await listen(createSecureServer(serverIdentity, echo), 'https', '::1');
    // Node.js 20 cannot match a certificate to an IPv6 address.
    const client = newH2Client({ tls: { ca, servername: 'localhost' } });
    expect((await jsonOf(client.request(site.url))).headers[':authority']).to.equal(site.host);
  });

  it('is offered first, for servers that take the first offer', async () => {
    const offers = [];
    const ALPNCallback = ({ protocols }) => (offers.push(...protocols), 'http/1.1');
    await newH2Client().request((await serveTls(ok, { ALPNCallback, ALPNProtocols: undefined })).url);
    expect(offers).to.deep.equal(['h2', 'http/1.1']);
  });

  it('gives way to HTTP/1.1 when the server requires that, for any method', async () => {
    const demand = (request, response) =>
      request.stream ? request.stream.close(constants.NGHTTP2_HTTP_1_1_REQUIRED) : echo(request, response);
    const site = await serveHttp2(demand, { allowHTTP1: true });
    const client = newH2Client();
    for (const { response } of await client.all(
      times(3, () => site.url),
      { body: 'x' },
    )) {
      expect([response.httpVersion, response.json().body]).to.deep.equal(['1.1', 'x']);
    }
    const seen = site.seen.length;
    await client.request(site.url);
    expect(site.seen).to.have.length(seen + 1);
  });

  it('replaces a connection that has gone silent, when requests end by their signals', async () => {
    const site = await serveHttp2(ok);
    const relay = await serveSocket(
      (socket) => socket.pipe(connect(site.port, '127.0.0.1').on('error', () => {})).pipe(socket),
      'https',
    );
    const client = newH2Client();
    const { stats } = await client.request(relay.url);
    for (const socket of relay.sockets) socket.unpipe();
    const signal = AbortSignal.timeout(Math.ceil(100 + stats.totalTime));
    await fails(client.request(relay.url, { signal }), 'CANCELLED');
    expect([await textOf(client.request(relay.url)), relay.accepted]).to.deep.equal(['ok', 2]);
  });
});
