import { expect } from 'chai';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { createServer } from 'node:net';
import { PassThrough, Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { createServer as createTlsServer } from 'node:tls';
import { viaOneSocket } from '../../support/agent.js';
import { serverIdentity } from '../../support/certificates.js';
import { fails, textOf, until } from '../../support/client.js';
import { afterTest } from '../../support/hooks.js';
import { listen, RAW_OK } from '../../support/servers.js';

/** More than the system's buffers take. */
const HUGE = Buffer.alloc(30_000_000);
const CHUNKED_OK = 'HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n\r\n';

/** Resolves when undici next tells of something that matches. */
function told(name, matches = () => true) {
  return new Promise((resolve) => {
    const listener = (message) => matches(message) && resolve(message);
    subscribe(name, listener);
    afterTest(() => unsubscribe(name, listener));
  });
}

/** An interceptor that streams a body in memory, as one that compresses does, and is at work when the answer comes. */
const streaming = (dispatch) => (options, handler) => {
  const body = new PassThrough();
  body.write('start');
  void told('undici:request:headers').then(() => setImmediate(() => body.end(options.body)));
  return dispatch({ ...options, body, headers: {} }, handler);
};

/** An interceptor that collects a streamed body, as one that signs does. */
const collecting = (dispatch) => (options, handler) => {
  void buffer(options.body).then((body) => dispatch({ ...options, body }, handler));
  return true;
};

/** An interceptor that takes in the whole response, and then passes it on as fast as it is let. */
const storing = (dispatch) => (options, handler) => {
  const calls: unknown[][] = [];
  let paused = false;
  const control = {
    pause: () => (paused = true),
    resume() {
      paused = false;
      while (!paused && calls.length > 0) {
        const [name, ...rest] = calls.shift();
        handler[name](control, ...rest);
      }
    },
    abort() {},
  };
  return dispatch(options, {
    onRequestStart: (...start) => handler.onRequestStart(...start),
    onResponseError: (...failure) => handler.onResponseError(...failure),
    onResponseStart: (_control, ...head) => calls.push(['onResponseStart', ...head]),
    onResponseData: (_control, chunk) => calls.push(['onResponseData', Buffer.from(chunk)]),
    onResponseEnd: () => (calls.push(['onResponseEnd']), control.resume()),
  });
};

for (const [protocol, create] of [
  ['http', createServer],
  ['https', (onSocket) => createTlsServer(serverIdentity, onSocket)],
]) {
  describe(`an upload through a dispatcher that lags behind its 2xx, over ${protocol}`, () => {
    /** The server answers at once and reads no more. Resolves when undici has seen that answer. */
    async function answeredEarly(client, answer, body) {
      const server = { socket: undefined, received: 0 };
      const onSocket = (socket) => {
        server.socket = socket.on('error', () => {});
        socket.on('data', ({ length }) => (server.received += length));
        socket.once('data', () => socket.pause().write(answer));
      };
      const { url } = await listen(create(onSocket), protocol);
      const request = client.request(url, { body });
      await told('undici:request:headers', ({ response }) => response.statusCode === 200);
      return { url, server, request };
    }

    for (const [what, layers, answer, bodyOf] of [
      ['after a 103', [], `HTTP/1.1 103 Early Hints\r\n\r\n${RAW_OK}`, () => HUGE],
      ['when an interceptor streams it', [streaming], RAW_OK, () => HUGE],
      ['when an interceptor collects it', [collecting], RAW_OK, () => Readable.from([HUGE])],
      ['when an interceptor stores the response', [storing], RAW_OK, () => HUGE],
    ]) {
      it(`succeeds if the server reads on, ${what}`, async () => {
        const { server, request } = await answeredEarly(viaOneSocket(...layers), answer, bodyOf());
        server.socket.resume();
        expect(await textOf(request)).to.equal('ok');
        await until(() => server.received > HUGE.length);
      });

      it(`fails if the server hangs up, ${what}`, async () => {
        const { server, request } = await answeredEarly(viaOneSocket(...layers), answer, bodyOf());
        server.socket.destroy();
        await fails(request, 'CONNECTION_LOST', 'upload');
      });
    }

    it('does not wait for the next upload on its socket', async () => {
      const client = viaOneSocket();
      const { url, server, request } = await answeredEarly(client, CHUNKED_OK, HUGE);
      const unread = client.request(url, { body: HUGE });
      expect((await told('undici:client:sendHeaders')).socket.writableLength).to.be.above(HUGE.length * 2);
      server.socket.on('data', () => server.received > HUGE.length + 1000 && server.socket.pause()).resume();
      expect(await textOf(request)).to.equal('ok');
      unread.cancel();
    });
  });
}
