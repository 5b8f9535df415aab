import { expect } from 'chai';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { fails, newClient, textOf } from '../support/client.js';
import { answer, RAW_OK, serve, serveRaw } from '../support/servers.js';

const INTERIM = {
  100: 'HTTP/1.1 100 Continue\r\n\r\n',
  102: 'HTTP/1.1 102 Processing\r\n\r\n',
  103: 'HTTP/1.1 103 Early Hints\r\nlink: </a.css>\r\n\r\n',
};

describe('a response on the wire', () => {
  for (const [status, interim] of Object.entries(INTERIM)) {
    it(`is the final one after a ${status}, on a connection that stays usable`, async () => {
      const site = await serveRaw(interim + interim + RAW_OK);
      const client = newClient();
      for (const options of [{}, { body: 'x' }]) {
        const { response } = await client.request(site.url, options);
        expect([response.status, response.headers, response.text()]).to.deep.equal([
          200,
          { 'content-length': '2' },
          'ok',
        ]);
      }
      expect(site.accepted).to.equal(1);
    });
  }

  it('is read past interim ones that arrive a byte at a time', async () => {
    const { url } = await serveRaw(async (socket) => {
      for (const byte of INTERIM[103] + INTERIM[100] + RAW_OK) await sleep(1, socket.write(byte));
    });
    expect(await textOf(newClient().request(url))).to.equal('ok');
  });

  it('keeps a body that looks like an interim response', async () => {
    const { url } = await serve(async (_request, response) => {
      response.writeHead(200, { 'content-length': INTERIM[100].length }).flushHeaders();
      await sleep(10);
      response.end(INTERIM[100]);
    });
    expect(await textOf(newClient().request(url))).to.equal(INTERIM[100]);
  });

  it('has no body on 304 or 204, though it gives a length', async () => {
    for (const status of [304, 204]) {
      const { url } = await serveRaw(`HTTP/1.1 ${status} X\r\ncontent-length: 500\r\n\r\n`);
      const client = newClient({ maxConcurrency: 1 });
      for (const { response } of await client.all([url, url])) {
        expect([response.status, response.body.length]).to.deep.equal([status, 0]);
      }
    }
  });

  it('may have 22 KiB of headers, but not more than maxHeaderSize', async () => {
    const large = 'x'.repeat(22 * 1024);
    const { url } = await serve(answer(200, { large }));
    expect((await newClient().request(url)).response.headers.large).to.equal(large);
    const strict = newClient({ maxHeaderSize: 1024 });
    await fails(strict.request(url), 'INVALID_RESPONSE', 'maxHeaderSize');
    await fails(
      strict.request((await serveRaw(INTERIM[100].repeat(100))).url),
      'INVALID_RESPONSE',
      'maxHeaderSize',
    );
  });

  for (const [what, text] of Object.entries({
    'bare line feeds': 'HTTP/1.1 200 OK\na: b c\ncontent-length: 2\n\nok',
    'a folded field': 'HTTP/1.1 200 OK\r\na: b\r\n\tc\r\ncontent-length: 2\r\n\r\nok',
    'malformed fields':
      '\r\nHTTP/1.1 200 OK\r\na : b\x01c\r\nno colon\r\nb c: d\r\ncontent-length: 2\t\r\n\r\nok',
    'space after a value': 'HTTP/1.1 200 OK\r\na: b c \t\r\ncontent-length: 2\r\n\r\nok',
    'a padded status': 'HTTP/1.1  200 OK\r\na: b c\r\ncontent-length: 2\r\n\r\nok',
    'a repeated length': 'HTTP/1.1 200 OK\r\na: b c\r\ncontent-length: 2, 2\r\nContent-Length: 2\r\n\r\nok',
    'a length beside chunks':
      'HTTP/1.1 200 OK\r\na: b c\r\ncontent-length: 9\r\ntransfer-encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n\r\n',
  })) {
    it(`is read with ${what}, as curl reads it`, async () => {
      const { url } = await serveRaw(text);
      for (const { response } of await newClient({ maxConcurrency: 1 }).all([url, url])) {
        expect([response.headers.a, response.text()]).to.deep.equal(['b c', 'ok']);
      }
    });
  }

  it('may be HTTP/1.0, and end with its connection', async () => {
    const { url } = await serveRaw((socket) => socket.end('HTTP/1.0 200 OK\r\n\r\nall of it'));
    const { response } = await newClient().request(url);
    expect([response.httpVersion, response.text()]).to.deep.equal(['1.0', 'all of it']);
  });

  for (const [framing, start] of Object.entries({
    'a length': 'content-length: 9\r\n\r\nhalf',
    'a length and Connection: close': 'connection: close\r\ncontent-length: 9\r\n\r\nhalf',
    chunks: 'transfer-encoding: chunked\r\n\r\n4\r\nhalf\r\n',
    'chunks and Connection: close': 'connection: close\r\ntransfer-encoding: chunked\r\n\r\n4\r\nhalf\r\n',
  })) {
    it(`is an error when cut off, with ${framing}`, async () => {
      const { url } = await serveRaw((socket) => socket.end(`HTTP/1.1 200 OK\r\n${start}`));
      await fails(newClient().request(url), 'CONNECTION_LOST');
    });
  }

  it('is an error when a reset cuts off a body that has no length', async () => {
    const site = await serveRaw('HTTP/1.1 200 OK\r\nconnection: close\r\n\r\nhalf');
    const client = newClient();
    const handle = client.request(site.url);
    await once(client, 'progress');
    for (const socket of site.sockets) socket.resetAndDestroy();
    await fails(handle, 'CONNECTION_LOST');
  });

  it('is invalid if it is not HTTP, has a bad chunk or switches protocols', async () => {
    for (const text of [
      'SSH-2.0\r\n',
      'no\n',
      'HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\nzz\r\n',
      'HTTP/1.1 200 OK\r\ncontent-length: 1\r\ncontent-length: 2\r\n\r\nab',
      'HTTP/1.1 101 Switching\r\nconnection: upgrade\r\nupgrade: x\r\n\r\n',
    ]) {
      await fails(newClient().request((await serveRaw(text)).url), 'INVALID_RESPONSE');
    }
  });

  it('is never made of what an earlier exchange left over', async () => {
    const { url } = await serveRaw(`${RAW_OK}HTTP/1.1 200 OK\r\ncontent-length: 5\r\n\r\nstale`);
    const results = await newClient({ maxConcurrency: 1 }).all([url, url, url]);
    expect(results.map(({ response }) => response.text())).to.deep.equal(['ok', 'ok', 'ok']);
  });

  it('is refused past maxResponseSize, by its length or as it grows', async () => {
    const client = newClient({ maxResponseSize: 10 });
    for (const start of [
      'content-length: 11\r\n\r\n',
      'transfer-encoding: chunked\r\n\r\nb\r\n12345678901',
    ]) {
      const { url } = await serveRaw(`HTTP/1.1 200 OK\r\n${start}`);
      await fails(client.request(url), 'RESPONSE_TOO_LARGE', 'maxResponseSize');
    }
    const { url } = await serve(answer(200, { 'content-length': 11 }, '12345678901'));
    for (const options of [{ maxResponseSize: 11 }, { maxResponseSize: 0 }, { method: 'HEAD' }]) {
      expect((await client.request(url, options)).response.ok).to.equal(true);
    }
    const huge = await serveRaw(`HTTP/1.1 200 OK\r\ncontent-length: ${2 ** 27 + 1}\r\n\r\n`);
    await fails(newClient().request(huge.url), 'RESPONSE_TOO_LARGE');
  });
});
