import { expect } from 'chai';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Writable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { tempFolder } from '../../support/child.js';
import { fails, newClient, times, until } from '../../support/client.js';
import { seededBytes } from '../../support/random.js';
import { answer, inTurn, serve } from '../../support/servers.js';
import { FACES, FRESH, movableDate, seen, serveCounted } from './support.js';

const CONTENT = seededBytes(300_000, 1);

describe('a cached body', () => {
  for (const [name, first] of Object.entries(FACES)) {
    it(`that came through ${name} serves every face, fresh and revalidated`, async () => {
      const advance = movableDate();
      let wholes = 0;
      const site = await serve((request, response) => {
        response.sendDate = false;
        if (request.headers['if-none-match']) return response.writeHead(304, FRESH).end();
        wholes++;
        response.writeHead(200, { ...FRESH, etag: '"a"' }).end(CONTENT);
      });
      const client = newClient({ cache: true, maxConcurrency: 1 });
      (await first(client, site.url)).fill(0);
      for (const face of Object.values(FACES)) {
        expect((await face(client, site.url)).equals(CONTENT)).to.equal(true);
        advance(100);
        expect((await face(client, site.url)).equals(CONTENT)).to.equal(true);
      }
      expect([wholes, site.seen.length]).to.deep.equal([1, 6]);
    });
  }

  it('is decoded and limited for each request by itself', async () => {
    const site = await serve(answer(200, { ...FRESH, 'content-encoding': 'gzip' }, gzipSync(CONTENT)));
    const client = newClient({ cache: true });
    for (const face of Object.values(FACES))
      expect((await face(client, site.url)).equals(CONTENT)).to.equal(true);
    await fails(client.request(site.url, { maxResponseSize: 1000 }), 'RESPONSE_TOO_LARGE');
    expect(site.seen).to.have.length(1);
    expect((await client.request(site.url, { decompress: false })).response.source).to.equal('network');
  });

  const start = (_request, response) => response.writeHead(200, { ...FRESH, 'content-length': 9 }).write('a');
  for (const [how, first, send] of [
    [
      'cut',
      (request, response) => (start(request, response), request.socket.end()),
      (client, url) => fails(client.request(url), 'CONNECTION_LOST'),
    ],
    ['skipped', start, (client, url) => client.request(url, { responseBody: 'skip' })],
    ['cancelled', start, async (client, url) => (await client.stream(url)).body.destroy()],
    [
      'not to be decoded',
      answer(200, { ...FRESH, 'content-encoding': 'gzip' }, gzipSync(CONTENT).subarray(0, 99)),
      (client, url) => fails(client.request(url), 'DECODE_FAILED'),
    ],
    ['over an eighth of maxSize', answer(200, FRESH, CONTENT), FACES.stream],
  ]) {
    it(`is not stored if it was ${how}`, async () => {
      const { url } = await serve(inTurn(first, answer(200, FRESH, 'whole')));
      const client = newClient({ cache: { maxSize: 2_000_000 } });
      await send(client, url);
      expect([await seen(client.request(url)), await seen(client.request(url))]).to.deep.equal([
        'network whole',
        'cache whole',
      ]);
    });
  }

  it('is saved to a compressed file as it would be without the cache', async () => {
    const file = gzipSync(CONTENT);
    const { url } = await serve(({ headers }, response) =>
      headers['accept-encoding']
        ? response.writeHead(200, { ...FRESH, 'content-encoding': 'gzip' }).end(gzipSync(file))
        : response.writeHead(200, FRESH).end(file),
    );
    const client = newClient({ cache: true });
    const saveTo = join(tempFolder(), 'a.gz');
    await client.request(url);
    for (const source of ['network', 'cache']) {
      const { response } = await client.request(url, { saveTo });
      expect([response.source, readFileSync(saveTo).equals(file)]).to.deep.equal([source, true]);
    }
  });

  it('is written for no more requests at once than maxConcurrency, and within their timeout', async () => {
    const { url } = await serveCounted(FRESH);
    const client = newClient({ cache: true, maxConcurrency: 3 });
    await client.request(url);
    let [open, most] = [0, 0];
    const write = (_chunk, _encoding, done) => setTimeout(() => (open--, done()), 2);
    const sink = () => ((most = Math.max(most, ++open)), new Writable({ write }));
    await client.all(
      times(30, () => url),
      { sink },
    );
    expect(most).to.equal(3);
    const stuck = () => new Writable({ write() {} });
    await Promise.all(times(5, () => fails(client.request(url, { sink: stuck, timeout: 30 }), 'TIMEOUT')));
    const responses = await Promise.all(times(10, () => client.fetch(url)));
    expect(await Promise.all(responses.map((response) => response.text()))).to.deep.equal(
      times(10, () => '1'),
    );
  });

  for (const options of [{ cache: true }, { dedupe: true }]) {
    it(`is copied for a few requests at a time under ${Object.keys(options)}`, async () => {
      const { url } = await serve(answer(200, FRESH, Buffer.alloc(2 ** 20)));
      const client = newClient({ ...options, maxConcurrency: 10 });
      await client.request(url);
      gc();
      const before = process.memoryUsage().arrayBuffers;
      let growth;
      client.once('response', () => (growth = process.memoryUsage().arrayBuffers - before));
      times(200, () => client.request(url));
      await client.idle();
      expect(growth / 2 ** 20).to.be.below(30);
    });
  }

  it('makes room by the one that was used longest ago', async () => {
    const { url } = await serve(answer(200, FRESH, Buffer.alloc(100_000)));
    const client = newClient({ baseUrl: url });
    const sourceOf = async (path) =>
      (await client.request(`/${path}`, { cache: { maxSize: 1_000_000 } })).response.source;
    for (let index = 0; index < 100; index++) await Promise.all([sourceOf(index), sourceOf('hot')]);
    const sources = await Promise.all(['hot', ...times(100, String)].map(sourceOf));
    expect([sources[0], sources[100], sources.filter((source) => source === 'cache').length]).to.deep.equal([
      'cache',
      'cache',
      9,
    ]);
  });

  it('is asked for once when it expires under many requests, in memory or streamed', async () => {
    const advance = movableDate();
    const site = await serveCounted(FRESH);
    const client = newClient({ cache: true });
    for (const face of [FACES.request, FACES.fetch, FACES.stream]) {
      await Promise.all(times(20, () => face(client, site.url)));
      advance(100);
    }
    expect(site.seen).to.have.length(3);
  });

  it('is refreshed for a download too, but not past a long queue', async () => {
    const site = await serveCounted({ 'cache-control': 'max-age=0, stale-while-revalidate=60' });
    const client = newClient({ cache: true, maxQueuedPerHost: 4 });
    await until(async () => String(await FACES.saveTo(client, site.url)) !== '1');
    const urls = times(20, (index) => `${site.url}/${index}`);
    await client.all(urls);
    client.pause();
    await client.all(urls);
    expect(client.limitsOf(site.host).queued).to.equal(2);
  });

  it('does not hold back a stream of events that has taken its place', async () => {
    const advance = movableDate();
    const site = await serveCounted(FRESH);
    const client = newClient({ cache: true });
    await client.request(site.url);
    advance(100);
    site.fault = (_request, response) =>
      response.writeHead(200, { 'content-type': 'text/event-stream' }).write('a');
    expect(String(await once((await client.stream(site.url)).body, 'data'))).to.equal('a');
  });
});
