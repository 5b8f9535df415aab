import { expect } from 'chai';
import { once } from 'node:events';
import { gzipSync } from 'node:zlib';
import { fails, newClient, times, until } from '../support/client.js';
import { seededBytes } from '../support/random.js';
import { answer, inTurn, serve } from '../support/servers.js';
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
