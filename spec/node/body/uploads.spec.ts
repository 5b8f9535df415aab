import { expect } from 'chai';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createReadStream, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import { tempFolder } from '../../support/child.js';
import { fails, jsonOf, newClient, textOf, until } from '../../support/client.js';
import { seededBytes } from '../../support/random.js';
import { answer, bodyOf, byPath, deadUrl, echo, never, serve, serveRaw } from '../../support/servers.js';

const hash = (bytes) => createHash('sha256').update(bytes).digest('hex');

async function* pieces() {
  yield 'a';
  yield new Uint8Array(0);
  yield Buffer.from('bc');
}

const ONE_SHOT = {
  'a Node.js stream': () => Readable.from(pieces()),
  'a web stream': () => new Blob(['a', 'bc']).stream(),
  'an async iterable': pieces,
};

describe('an upload', () => {
  let url;
  let seen;
  beforeEach(async () => {
    const again = (request, response) =>
      void bodyOf(request).then(() => answer(307, { location: '/' })(request, response));
    ({ url, seen } = await serve(byPath({ '/again': again })));
  });

  for (const [kind, make] of Object.entries(ONE_SHOT)) {
    it(`may be ${kind}, which is sent once and never empty`, async () => {
      const client = newClient();
      const body = make();
      expect(await jsonOf(client.request(url, { body }))).to.nested.include({
        body: 'abc',
        'headers.transfer-encoding': 'chunked',
      });
      await fails(client.request(url, { body }), 'BODY_FAILED', 'already been read');
      await fails(client.request(`${url}/again`, { body: make() }), 'BODY_FAILED', 'function');
      expect(seen).to.have.length(2);
    });

    it(`may be a function that returns ${kind}, which is sent again`, async () => {
      expect((await jsonOf(newClient().request(`${url}/again`, { body: async () => make() }))).body).to.equal(
        'abc',
      );
    });
  }

  it("is sent whole though the caller's listener or pipe would make it flow", async () => {
    const { url } = await serve(echo);
    const client = newClient();
    const seen = [];
    const filled = () => new PassThrough().end('abc');
    const watched = (stream) => stream.on('data', (chunk) => seen.push(String(chunk)));
    const [late, piped] = [filled(), filled()];
    piped.pipe(watched(new PassThrough()));
    client.pause();
    const bodies = [watched(filled()), late, piped, () => watched(filled())];
    const handles = bodies.map((body) => client.request(url, { body }));
    watched(late);
    setImmediate(() => client.resume());
    for (const handle of handles) expect((await jsonOf(handle)).body).to.equal('abc');
    expect(seen).to.deep.equal(bodies.map(() => 'abc'));
  });

  it('lets the event loop turn, however small its chunks', async () => {
    const { url } = await serve(echo);
    for (const chunk of ['a', '']) {
      let count = 0;
      let countAtTurn;
      async function* body() {
        setImmediate(() => (countAtTurn = count));
        for (; count < 2000; count++) yield chunk;
      }
      await newClient().request(url, { body });
      expect(countAtTurn).to.be.below(1000);
    }
  });

  it('may be a Blob, with its type and length', async () => {
    const { body, headers } = await jsonOf(
      newClient().request(`${url}/again`, { body: new Blob(['abc'], { type: 'a/b' }) }),
    );
    expect([body, headers['content-type'], headers['content-length']]).to.deep.equal(['abc', 'a/b', '3']);
  });

  it("may be a Request's stream", async () => {
    const request = (path) =>
      new Request(url + path, { method: 'POST', body: new Blob(['abc']).stream(), duplex: 'half' });
    expect((await jsonOf(newClient().request(request('/')))).body).to.equal('abc');
    await fails(newClient().request(request('/again')), 'BODY_FAILED');
  });

  it('arrives whole when large, with progress in both directions', async () => {
    const bytes = seededBytes(3_000_001);
    const site = await serve(async (request, response) => response.end(hash(await bodyOf(request))));
    const client = newClient();
    for (const body of [bytes, bytes.subarray(0, 10)]) {
      const [own, emitted] = [[], []];
      client.on('progress', (progress) => emitted.push(progress));
      const { response, stats } = await client.request(site.url, {
        body,
        onProgress: (progress) => own.push(progress),
      });
      expect([response.text(), stats.bytesSent]).to.deep.equal([hash(body), body.length]);
      expect(own).to.deep.equal(emitted);
      expect(own.length).to.be.above(body.length / 100_000);
      expect(own.at(-2)).to.include({ direction: 'upload', transferred: body.length, total: body.length });
      expect(own.at(-1)).to.include({ direction: 'download', transferred: 64, total: 64 });
    }
  });

  it('keeps to a declared length, and never lets the server take a wrong one for whole', async () => {
    const whole = [];
    const site = await serve(
      (request, response) =>
        void bodyOf(request).then(
          (body) => response.end(`${whole.push(body)}`),
          () => {},
        ),
    );
    const send = (length) =>
      newClient().request(site.url, { body: pieces(), headers: { 'content-length': length } });
    await fails(send(1), 'BODY_FAILED', 'more bytes');
    await fails(send(4), 'BODY_FAILED', 'fewer bytes');
    expect(await textOf(send(3))).to.equal('1');
  });

  it('fails when its source does, naming a missing file, also one that failed in the queue', async () => {
    const client = newClient();
    const path = join(tempFolder(), 'missing');
    const early = createReadStream(path);
    client.pause();
    const queued = client.request(url, { body: early });
    await new Promise((resolve) => early.on('close', resolve));
    client.resume();
    await fails(queued, 'BODY_FAILED', path);
    await fails(client.request(url, { body: () => createReadStream(path) }), 'BODY_FAILED', path);
    await fails(client.request(url, { body: () => expect.fail('no body') }), 'BODY_FAILED', 'no body');
    await fails(client.request(url, { body: () => undefined }), 'BODY_FAILED');
    await fails(client.request(url, { body: Readable.from([{}]) }), 'BODY_FAILED', 'not text or bytes');
  });

  it('releases its source however the request ends', async () => {
    const site = await serve(never);
    const client = newClient({ maxConcurrency: 1 });
    const streams = [new PassThrough(), new PassThrough(), new PassThrough(), new PassThrough()];
    let cancelled = false;
    const web = new ReadableStream({
      start: (controller) => controller.enqueue('a'),
      cancel: () => void (cancelled = true),
    });
    streams[0].write('a');
    for (const body of [streams[0], web]) {
      const handle = client.request(site.url, { body });
      await once(site.server, 'request');
      if (body === web) client.request(site.url, { body: streams[1] }).cancel();
      handle.cancel();
    }
    await fails(client.request(site.url, { timout: 1, body: streams[2] }), 'INVALID_REQUEST');
    await fails(client.request(await deadUrl(), { body: () => streams[3] }), 'CONNECT_FAILED');
    expect([cancelled, ...streams.map((stream) => stream.destroyed)]).to.deep.equal([
      true,
      true,
      true,
      true,
      true,
    ]);
  });

  it('leaves a server able to answer the request that it was relaying', async () => {
    const client = newClient();
    const dead = await deadUrl();
    const relay = await serve((request, response) => {
      client.request(dead, { body: request }).catch((error) => response.writeHead(502).end(error.code));
    });
    expect(await textOf(client.request(relay.url, { body: 'data' }))).to.equal('CONNECT_FAILED');
  });

  for (const closing of ['stays open', 'closes']) {
    it(`gives the 413 from a server that refuses it midway and ${closing}, and frees the file and the slot`, async () => {
      const path = join(tempFolder(), 'large');
      writeFileSync(path, '');
      truncateSync(path, 2 ** 28);
      const site = await serveRaw((socket) => {
        socket.pause().write('HTTP/1.1 413 Too Large\r\ncontent-length: 3\r\n\r\nbig');
        if (closing === 'closes') socket.destroy();
      });
      const client = newClient({ maxConcurrency: 1 });
      for (const body of [createReadStream(path), Buffer.alloc(2 ** 25), createReadStream(path)]) {
        const { response, stats } = await client.request(site.url, { body });
        expect([response.status, response.text()]).to.deep.equal([413, 'big']);
        expect(stats.bytesSent).to.be.below(2 ** 25);
        await until(() => body.closed !== false);
      }
      expect((await jsonOf(client.request((await serve(echo)).url))).method).to.equal('GET');
    });
  }
});
