import { expect } from 'chai';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import { startNode } from '../../support/child.js';
import { fails, newClient, textOf } from '../../support/client.js';
import { answer, RAW_OK, serve, serveRaw, serveSocket } from '../../support/servers.js';

const INTERIM = {
  100: 'HTTP/1.1 100 Continue\r\n\r\n',
  102: 'HTTP/1.1 102 Processing\r\n\r\n',
  103: 'HTTP/1.1 103 Early Hints\r\nlink: </a.css>\r\n\r\n',
};

const CHUNKED = 'HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n';
const GZIPPED = gzipSync('ok').toString('latin1');
const inOneChunk = (text) => `${text.length.toString(16)}\r\n${text}\r\n0\r\n\r\n`;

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

  for (const [what, text] of Object.entries({
    'a space after a chunk size': `${CHUNKED}2 \r\nok\r\n0 \r\n\r\n`,
    'bare line feeds between chunks': `${CHUNKED}1\no\n1;a b\nk\n0\n\n`,
    'a malformed trailer': `${CHUNKED}2\r\nok\r\n0\r\nno colon\r\n\r\n`,
    'a lower-case protocol': RAW_OK.replace('HTTP', 'http'),
    'no space before its reason': RAW_OK.replace(' OK', 'OK'),
    'Transfer-Encoding: identity': RAW_OK.replace('\r\n', '\r\nTransfer-Encoding: identity\r\n'),
    'a transfer coding that is none': RAW_OK.replace('\r\n', '\r\nTransfer-Encoding: binary\r\n'),
    'a transfer coding and a length': `HTTP/1.1 200 OK\r\ntransfer-encoding: gzip\r\ncontent-length: ${GZIPPED.length}\r\n\r\n${GZIPPED}`,
    'chunked twice, and gzip': `HTTP/1.1 200 OK\r\ncontent-encoding: gzip\r\n${'transfer-encoding: chunked\r\n'.repeat(2)}\r\n${inOneChunk(GZIPPED)}`,
    'more than its length': `${RAW_OK}!`,
  })) {
    it(`is read with ${what}, on a connection that is not used again`, async () => {
      const site = await serveRaw(text);
      const results = await newClient({ maxConcurrency: 1 }).all([site.url, site.url]);
      expect([site.accepted, ...results.map(({ response }) => response.text())]).to.deep.equal([
        2,
        'ok',
        'ok',
      ]);
    });
  }

  it('is an error when cut off, however sloppy its framing', async () => {
    for (const text of [
      'HTTP/1.1 200 OK\r\nTransfer-Encoding: identity\r\nContent-Length: 9\r\n\r\nok',
      `${CHUNKED}2 \nok\n`,
      `${CHUNKED}9\nok`,
      `${CHUNKED}2\nok\n0`,
    ]) {
      await fails(newClient().request((await serveRaw((socket) => socket.end(text))).url), 'CONNECTION_LOST');
    }
  });

  it('is invalid if its chunks could be read in more than one way', async () => {
    for (const text of [
      `${CHUNKED}3\r\nok\r\n0\r\n\r\n`,
      `${CHUNKED}1\r\nok`,
      `${CHUNKED}0x2\r\nok\r\n0\r\n\r\n`,
      `${CHUNKED.replace('chunked', 'chunked, gzip')}${inOneChunk('ok')}`,
    ]) {
      await fails(newClient().request((await serveRaw(text)).url), 'INVALID_RESPONSE');
    }
  });

  for (const [what, start, filler] of [
    ['line ends before its status', '', '\r\n'],
    ['chunk extension', `${CHUNKED}1;`, 'a'],
    ['trailers', `${CHUNKED}0\r\n`, 'a: b\r\n'],
  ]) {
    it(`has its ${what} counted toward maxHeaderSize`, async () => {
      const { url } = await serveRaw(start + filler.repeat(300_000));
      await fails(newClient().request(url), 'INVALID_RESPONSE', 'maxHeaderSize');
    });
  }

  for (const late of ['late body', RAW_OK.replace('ok', 'no'), 'H']) {
    it(`is not taken from a body that follows a HEAD's response: ${JSON.stringify(late)}`, async () => {
      // The body is sent only once the next request has come, which is the worst moment.
      const { url } = await serveSocket((socket) => {
        let owed = '';
        socket.on('data', (request) => {
          const isHead = String(request).startsWith('HEAD');
          socket.write(
            owed + (isHead ? `HTTP/1.1 200 OK\r\ncontent-length: ${late.length}\r\n\r\n` : RAW_OK),
          );
          owed = isHead ? late : '';
        });
      });
      const client = newClient();
      for (const method of ['GET', 'POST']) {
        await client.request(url, { method: 'HEAD' });
        expect(await textOf(client.request(url, { method }))).to.equal('ok');
      }
    });
  }

  for (const [where, options, headers, body] of [
    ['memory', '{}', '', Buffer.alloc(1e6, 'a')],
    [
      'a slow sink',
      '{ sink: new Writable({ highWaterMark: 2e6, write: (_, __, done) => setImmediate(done) }) }',
      '',
      Buffer.alloc(1e6, 'a'),
    ],
    ['a decoder', '{}', 'content-encoding: gzip\r\n', gzipSync(Buffer.alloc(1e6), { level: 0 })],
  ]) {
    it(`may be a megabyte in one-byte chunks, into ${where}, under a small heap`, async () => {
      const chunks = body.toString('latin1').replaceAll(/./gs, '1\r\n$&\r\n');
      const { url } = await serveRaw(`${CHUNKED.replace('\r\n', `\r\n${headers}`)}${chunks}0\r\n\r\n`);
      const script = `import { MultiClient } from 'multiclient'; import { Writable } from 'node:stream';
        console.log((await new MultiClient().request('${url}', ${options})).stats.bytesReceived);`;
      const { stdout } = await startNode(['--max-old-space-size=64', '--input-type=module', '-e', script])
        .ended;
      expect(Number(stdout)).to.equal(body.length);
    });
  }
});
