import { expect } from 'chai';
import { once } from 'node:events';
import { createWriteStream, existsSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough, Writable } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import { runScript, tempFolder } from '../../support/child.js';
import { fails, newClient } from '../../support/client.js';
import { seededBytes } from '../../support/random.js';
import { answer, deadUrl, inTurn, never, ok, serve, serveRaw } from '../../support/servers.js';

const breakAfter = (body) => (request, response) => {
  response.writeHead(200, { 'content-length': 99 }).flushHeaders();
  request.socket.end(body);
};

describe('a sink', () => {
  it('gets the body, and the request ends when the sink has finished', async () => {
    const events = [];
    const sink = new Writable({
      write: (chunk, _encoding, done) => done(void events.push(String(chunk))),
      final: (done) => setTimeout(() => done(void events.push('flushed')), 20),
    });
    const { response } = await newClient().request((await serve()).url, { sink });
    expect([events, response.body.length]).to.deep.equal([['ok', 'flushed'], 0]);
  });

  it('is made by a function for the final response alone, of any status', async () => {
    const site = await serve(
      inTurn(
        answer(302, { location: '/' }, 'moved'),
        answer(503, {}, 'busy'),
        answer(404, { a: 'b' }, 'gone'),
      ),
    );
    const [heads, stream] = [[], new PassThrough()];
    await newClient().request(site.url, { retry: { delay: 1 }, sink: (head) => (heads.push(head), stream) });
    expect([await text(stream), heads.length, heads[0].status, heads[0].headers.a]).to.deep.equal([
      'gone',
      1,
      404,
      'b',
    ]);
  });

  for (const encoding of ['identity', 'gzip']) {
    it(`holds the socket back, which is no stall (${encoding})`, async () => {
      const body = seededBytes(2 ** 25);
      const bytes = encoding === 'gzip' ? gzipSync(body, { level: 0 }) : body;
      const { url } = await serve(answer(200, { 'content-encoding': encoding }, bytes));
      const sink = new PassThrough();
      let received = 0;
      const onProgress = ({ transferred }) => (received = transferred);
      const handle = newClient().request(url, { sink, onProgress, stallTimeout: 300 });
      await once(sink, 'readable');
      await sleep(500);
      expect(received).to.be.below(2 ** 23);
      expect((await Promise.all([buffer(sink), handle]))[0].equals(body)).to.equal(true);
    });
  }

  it('gets the whole body though the server closes while it is held back', async () => {
    const body = 'x'.repeat(200_000);
    const framings = [`content-length: ${body.length}\r\n\r\n${body}`, `connection: close\r\n\r\n${body}`];
    for (const rest of [
      ...framings,
      `transfer-encoding: chunked\r\n\r\n${body.length.toString(16)}\r\n${body}\r\n0\r\n\r\n`,
    ]) {
      const { url } = await serveRaw((socket) => socket.end(`HTTP/1.1 200 OK\r\n${rest}`));
      let size = 0;
      const write = (chunk, _encoding, done) => setTimeout(done, 10, void (size += chunk.length));
      await newClient().request(url, { sink: new Writable({ highWaterMark: 1, write }) });
      expect(size).to.equal(body.length);
    }
  });

  it('fails the request when it fails, in whatever way', async () => {
    const { url } = await serve();
    const failing = (methods) => new Writable({ write: (_chunk, _encoding, done) => done(), ...methods });
    const sinks = [
      failing({ write: (_chunk, _encoding, done) => done(new Error('broken')) }),
      failing({ write: () => expect.fail('thrown') }),
      failing({ final: (done) => done(new Error('broken')) }),
      failing({}).destroy(),
      failing({}).end(),
      createWriteStream(join(tempFolder(), 'no/folder')),
      () => expect.fail('thrown'),
      () => 'no stream',
    ];
    if (existsSync('/dev/full')) sinks.push(createWriteStream('/dev/full'));
    const client = newClient({ maxConcurrency: 1 });
    await Promise.all(sinks.map((sink) => fails(client.request(url, { sink }), 'SINK_FAILED')));
  });

  it('is destroyed, not ended, when the request fails', async () => {
    const client = newClient({ failOnStatus: true, timeout: 300 });
    for (const site of [
      await serve(breakAfter('half')),
      await serve(answer(500)),
      await serve(never),
      { url: await deadUrl() },
    ]) {
      const sink = new PassThrough();
      await client.allSettled([{ url: site.url, sink }]);
      expect([sink.destroyed, sink.writableEnded]).to.deep.equal([true, false]);
    }
    const made = new PassThrough();
    const handle = client.request((await serve()).url, { sink: () => (handle.cancel(), made) });
    await fails(handle, 'CANCELLED');
    expect(made.destroyed).to.equal(true);
  });

  it('allows a retry only until bytes have gone in', async () => {
    const client = newClient({ retry: { delay: 1 } });
    const sink = new PassThrough();
    await client.request((await serve(inTurn(breakAfter(''), ok))).url, { sink });
    expect(await text(sink)).to.equal('ok');
    const site = await serve(inTurn(breakAfter('half'), ok));
    await fails(client.request(site.url, { sink: new PassThrough() }), 'CONNECTION_LOST');
    expect(site.seen).to.have.length(1);
  });

  it('may be standard output, which stays open', async () => {
    const { url } = await serve();
    const { stdout } = await runScript(`
      const client = new MultiClient({ maxConcurrency: 1 });
      await client.allSettled(['${url}', '${await deadUrl()}', '${url}'], { sink: process.stdout });
      console.log('!');`);
    expect(stdout).to.equal('okok!\n');
  });
});
