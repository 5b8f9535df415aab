import { expect } from 'chai';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { constants } from 'node:http2';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import { text as readText } from 'node:stream/consumers';
import { createServer as createTlsServer } from 'node:tls';
import { Worker } from 'node:worker_threads';
import { interceptors, ProxyAgent } from 'undici';
import { Form } from '../../../src/index.js';
import { viaAgent, viaOneSocket } from '../../support/agent.js';
import { ca, serverIdentity } from '../../support/certificates.js';
import { tempFolder } from '../../support/child.js';
import { fails, newClient, textOf, until } from '../../support/client.js';
import { afterTest } from '../../support/hooks.js';
import { seededBytes } from '../../support/random.js';
import { bodyOf, listen, RAW_OK, serve, serveHttp2, serveRaw, serveTls } from '../../support/servers.js';

const LARGE = seededBytes(5_000_000);
/** Short enough to be written in one piece. */
const SHORT = seededBytes(60_000);
const CLOSING_OK = RAW_OK.replace('\r\n', '\r\nconnection: close\r\n');
const ANSWERS = {
  'a length': (response) => response.end('ok'),
  chunks: (response) => response.writeHead(200).end('ok'),
  'no body': (response) => response.writeHead(204).end(),
};

/** An interceptor that sends another body, as one that compresses does. */
const padding = (dispatch) => (options, handler) => {
  const body = Buffer.concat([options.body, SHORT]);
  return dispatch({ ...options, body, headers: { 'content-length': String(body.length) } }, handler);
};

/** An interceptor that passes on a response, less its body, once it has ended and `wait` has resolved. */
const holding = (wait) => (dispatch) => (options, handler) => {
  let head;
  return dispatch(options, {
    onRequestStart: (...start) => handler.onRequestStart(...start),
    onResponseError: (...failure) => handler.onResponseError(...failure),
    onResponseStart: (...start) => void (head = start),
    onResponseEnd: (...end) =>
      void wait().then(() => (handler.onResponseStart(...head), handler.onResponseEnd(...end))),
  });
};

const serveNarrowHttp2 = (handler) => serveHttp2(handler, { settings: { initialWindowSize: 1000 } });

/** A handler that answers at once and goes on reading. */
function early(reply, uploads) {
  return (request, response) => {
    // An HTTP/2 request may emit `close` with its last bytes unread, which an iterator takes for a cut.
    const chunks: Buffer[] = [];
    request.on('data', (chunk) => chunks.push(chunk));
    uploads.push(
      once(request, 'end').then(
        () => Buffer.concat(chunks),
        () => Buffer.from('cut'),
      ),
    );
    reply(response);
  };
}

describe('a 2xx that comes before the upload is done', () => {
  for (const [protocol, serveIt, clientFor] of [
    ['HTTP/1.1', serve, newClient],
    ['TLS', serveTls, () => newClient({ tls: { ca } })],
    ['HTTP/2', serveHttp2, () => newClient({ tls: { ca }, http2: true })],
    ['a dispatcher', serve, viaAgent],
  ]) {
    for (const [framing, reply] of Object.entries(ANSWERS)) {
      if (protocol === 'a dispatcher' && framing === 'chunks') continue;
      it(`with ${framing} leaves it to go on, over ${protocol}`, async () => {
        const path = join(tempFolder(), 'file');
        writeFileSync(path, seededBytes(1000));
        const form = new Form().addFile('file', path);
        const uploads: Promise<Buffer>[] = [];
        const { url } = await serveIt(early(reply, uploads));
        const client = clientFor();
        for (const [body, bytes] of [
          [form, await form.toBuffer()],
          [LARGE, LARGE],
          [Readable.from([LARGE, LARGE]), Buffer.concat([LARGE, LARGE])],
        ]) {
          const { response, stats } = await client.request(url, { body });
          expect([response.text(), stats.bytesSent]).to.deep.equal([
            framing === 'no body' ? '' : 'ok',
            bytes.length,
          ]);
          expect((await Promise.all(uploads)).at(-1).equals(bytes)).to.equal(true);
        }
      });
    }
  }

  for (const [what, body, answer, options] of [
    ['its first slice has', LARGE, RAW_OK, {}],
    ['a short body has', SHORT, CLOSING_OK, {}],
    ['a short body has', SHORT, 'HTTP/1.1 200 OK\r\n\r\nendless', { responseBody: 'skip' }],
  ]) {
    it(`leaves it to go on though ${what} not left, after ${JSON.stringify(answer)}`, async () => {
      const socketPath = join(tempFolder(), 'socket');
      const chunks: Buffer[] = [];
      const server = createServer({ pauseOnConnect: true }, (socket) => {
        setTimeout(() => socket.write(answer), 50);
        setTimeout(() => socket.on('data', (chunk) => chunks.push(chunk)).resume(), 100);
      });
      afterTest(() => void server.close());
      await once(server.listen(socketPath), 'listening');
      // The head fills the socket's buffer.
      const headers = { pad: 'a'.repeat(5e5) };
      await newClient().request('http://localhost/', { socketPath, headers, body, ...options });
      await until(() => Buffer.concat(chunks).includes(body));
    });
  }

  for (const [protocol, serveIt, clientFor, body] of [
    ['HTTP/1.1', serve, newClient, LARGE],
    ['HTTP/2', serveNarrowHttp2, () => newClient({ tls: { ca }, http2: true }), SHORT],
    ['a dispatcher', serve, viaAgent, Buffer.alloc(30_000_000)],
  ]) {
    it(`ends with the upload if its body is skipped, or is a 204 with a length, over ${protocol}`, async () => {
      for (const reply of [
        (response) => response.write('endless'),
        // HTTP/2 forbids the length.
        (response) => response.writeHead(204, protocol === 'HTTP/2' ? {} : { 'content-length': 5 }).end(),
      ]) {
        const uploads: Promise<Buffer>[] = [];
        const { url } = await serveIt(early(reply, uploads));
        const client = clientFor();
        // The first request learns an HTTP/2 server's window.
        await client.request(url, { responseBody: 'skip' });
        await client.request(url, { body, responseBody: 'skip' });
        expect((await uploads[1]).equals(body)).to.equal(true);
      }
    });
  }

  it('leaves its last frame to be written, though its HTTP/2 connection is dropped at once', async () => {
    const uploads: Promise<Buffer>[] = [];
    const { url } = await serveHttp2(early(ANSWERS['a length'], uploads));
    const client = newClient({ tls: { ca }, http2: true, keepAlive: false });
    // Which sizes end just as the window opens depends on the server.
    for (let size = 70_000; size < 300_000; size += 13_000) {
      await client.request(url, { body: LARGE.subarray(0, size) });
      expect((await uploads.at(-1)).length).to.equal(size);
    }
  });

  it('is no success if a dispatcher drops the rest of a body in memory', async () => {
    const answer = 'HTTP/1.1 200 OK\r\nconnection: close\r\ntransfer-encoding: chunked\r\n\r\n0\r\n\r\n';
    const onSocket = (socket) =>
      socket.on('error', () => {}).once('data', () => socket.pause().write(answer));
    for (const { url } of [
      await listen(createServer(onSocket)),
      await listen(createTlsServer(serverIdentity, onSocket), 'https'),
    ]) {
      const body = Buffer.alloc(50_000_000);
      await fails(viaAgent().request(url, { body }), 'CONNECTION_LOST', 'upload');
      const moved = await serve((request, response) =>
        request.resume().on('end', () => response.writeHead(307, { location: `${url}/new` }).end()),
      );
      for (const inner of [[], [padding]]) {
        const redirecting = viaAgent(...inner, interceptors.redirect({ maxRedirections: 1 }));
        await fails(redirecting.request(`${moved.url}/old`, { body }), 'CONNECTION_LOST', 'upload');
      }
      const late = viaAgent(holding(() => new Promise(setImmediate)));
      await fails(late.request(url, { body }), 'CONNECTION_LOST', 'upload');
    }
  });

  it('is told apart from an upload through the same dispatcher that looks alike', async () => {
    const cutting = await listen(
      createServer((socket) => socket.once('data', () => socket.end(RAW_OK, () => socket.destroy()))),
    );
    const reading = await serve(async (request, response) =>
      response.end(String((await bodyOf(request)).length)),
    );
    const client = viaAgent();
    const options = { body: Buffer.alloc(30_000_000) };
    const [cut, whole] = await client.allSettled([cutting.url, reading.url], options);
    expect([cut.error?.code, whole.response?.text()]).to.deep.equal(['CONNECTION_LOST', '30000000']);
  });

  it('leaves it to go on though the server has ended its own side', async () => {
    for (const text of [RAW_OK, 'HTTP/1.0 200 OK\r\n\r\nok']) {
      let received = 0;
      const onSocket = (socket) =>
        socket.on('data', ({ length }) => (received += length)).once('data', () => socket.end(text));
      const { url } = await listen(createServer({ allowHalfOpen: true }, onSocket));
      expect(await textOf(newClient().request(url, { body: LARGE }))).to.equal('ok');
      await until(() => received > LARGE.length);
    }
  });

  it('is an error if the dispatcher then stops the upload', async () => {
    const { url } = await serve(early(ANSWERS.chunks, []));
    const body = new PassThrough();
    body.write('start');
    await fails(viaAgent().request(url, { body }), 'CONNECTION_LOST', 'upload');
  });

  for (const [framing, rest] of [
    ['a length', 'content-length: 2\r\n\r\nok'],
    ['chunks', 'transfer-encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n\r\n'],
  ]) {
    it(`with ${framing} is an error if the server then hangs up, unless it said that it would`, async () => {
      const send = async (head) => {
        const site = await serveRaw((socket) => socket.pause().write(head + rest));
        const client = newClient();
        const handle = client.request(site.url, { body: Buffer.alloc(2 ** 26) });
        while ((await once(client, 'progress'))[0].direction !== 'download');
        for (const socket of site.sockets) socket.destroy();
        return handle;
      };
      const error = await fails(send('HTTP/1.1 200 OK\r\n'), 'CONNECTION_LOST', 'upload');
      expect(error.response.status).to.equal(200);
      expect(await textOf(send('HTTP/1.1 200 OK\r\nconnection: close\r\n'))).to.equal('ok');
    });
  }

  it('stands over HTTP/2 if the server declines the rest, and not if it fails', async () => {
    const send = async (end) => {
      const site = await serveHttp2();
      site.server.on('stream', (stream) => {
        stream
          .on('error', () => {})
          .pause()
          .respond({ ':status': 200 });
        stream.end('ok');
      });
      const client = newClient({ tls: { ca }, http2: true });
      const handle = client.request(site.url, { body: LARGE });
      const [stream] = await once(site.server, 'stream');
      await until(() => stream.state.localClose === 1);
      await new Promise((resolve) => stream.session.ping(resolve));
      end(stream, site);
      return handle;
    };
    expect(await textOf(send((stream) => stream.close(constants.NGHTTP2_NO_ERROR)))).to.equal('ok');
    await fails(
      send((stream) => stream.close(constants.NGHTTP2_INTERNAL_ERROR)),
      'CONNECTION_LOST',
      'upload',
    );
    await fails(
      send((_stream, site) => [...site.sockets][0].destroy()),
      'CONNECTION_LOST',
      'upload',
    );
    await fails(
      send((stream) => stream.session.destroy()),
      'CONNECTION_LOST',
      'upload',
    );
    const resetAfterGoaway = ({ session }, site) =>
      session.ping(() => {
        session.on('error', () => {}).goaway();
        session.once('goaway', () => [...site.sockets][0].resetAndDestroy());
      });
    await fails(send(resetAfterGoaway), 'CONNECTION_LOST', 'upload');
  });

  it('ends by stallTimeout if the server neither reads nor closes', async () => {
    const { url } = await serveRaw((socket) => socket.pause().write(RAW_OK));
    await fails(
      newClient().request(url, { body: Buffer.alloc(2 ** 26), stallTimeout: 100 }),
      'STALL_TIMEOUT',
    );
  });
});

describe('a 2xx that comes after the upload, through a dispatcher', () => {
  it('stands though it is read before TLS has told of the write', async () => {
    const answered = new Int32Array(new SharedArrayBuffer(4));
    const server = new Worker(
      `const { parentPort, workerData: { serverIdentity, answered } } = require('node:worker_threads');
      const server = require('node:https').createServer(serverIdentity, (request, response) => {
        if (request.method === 'GET') return response.end();
        response.writeHead(200, { connection: 'close' });
        if (request.url === '/duplex') response.flushHeaders();
        request.resume().on('end', () => response.end('ok', () => {
          Atomics.store(answered, 0, 1);
          Atomics.notify(answered, 0);
        }));
      }).on('connect', (_request, socket) => {
        socket.write('HTTP/1.1 200 OK\\r\\n\\r\\n', () => server.emit('connection', socket));
      }).listen(0, '127.0.0.1', () => parentPort.postMessage(server.address().port));`,
      { eval: true, execArgv: [], workerData: { serverIdentity, answered } },
    );
    afterTest(() => server.terminate());
    const url = `https://127.0.0.1:${(await once(server, 'message'))[0]}`;
    // The server is its own https proxy.
    const dispatcher = new ProxyAgent({
      uri: url,
      requestTls: { ca },
      proxyTls: { ca, servername: 'localhost' },
    });
    afterTest(() => dispatcher.destroy());
    // A busy program does the same.
    let waited;
    const blockUntilAnswered = ({ request }) =>
      request.method === 'POST' &&
      queueMicrotask(() => queueMicrotask(() => (waited = Atomics.wait(answered, 0, 0, 5000))));
    subscribe('undici:request:bodySent', blockUntilAnswered);
    afterTest(() => unsubscribe('undici:request:bodySent', blockUntilAnswered));
    for (const client of [viaAgent(), newClient({ dispatcher })]) {
      await client.request(url);
      await new Promise(setImmediate);
      Atomics.store(answered, 0, 0);
      expect(await textOf(client.request(url, { body: SHORT.subarray(0, 10_000) }))).to.equal('ok');
      expect(waited).to.be.oneOf(['ok', 'not-equal']);

      Atomics.store(answered, 0, 0);
      const body = new PassThrough();
      body.write('start');
      const duplex = await client.stream(`${url}/duplex`, { body });
      setImmediate(() => body.end());
      expect(await readText(duplex.body)).to.equal('ok');
      expect(waited).to.be.oneOf(['ok', 'not-equal']);
    }
  });

  it('does not wait for the next upload on a socket that a redirect has left', async () => {
    let result;
    const site = await serve((request, response) => {
      if (request.url === '/form')
        request.resume().on('end', () => response.writeHead(303, { location: '/result' }).end());
      else if (request.url === '/result') result = response;
    });
    const client = viaAgent(interceptors.redirect({ maxRedirections: 1 }));
    const form = client.request(`${site.url}/form`, { body: SHORT });
    await until(() => result);
    const unread = client.request(`${site.url}/unread`, { body: Buffer.alloc(30_000_000) });
    await until(() => site.seen.length === 3);
    expect(site.seen[2].socket).to.equal(site.seen[0].socket);
    result.end('done');
    expect(await textOf(form)).to.equal('done');
    unread.cancel();
  });

  it('does not wait for the next upload on its socket when an interceptor passes it on late', async () => {
    const site = await serve((request, response) => {
      if (request.url === '/form') request.resume().on('end', () => response.writeHead(204).end());
    });
    const client = viaOneSocket(holding(() => until(() => site.seen.length === 2)));
    const form = client.request(`${site.url}/form`, { body: SHORT });
    const unread = client.request(`${site.url}/unread`, { body: Buffer.alloc(30_000_000) });
    expect((await form).response.status).to.equal(204);
    expect(site.seen[1].socket).to.equal(site.seen[0].socket);
    unread.cancel();
  });
});
