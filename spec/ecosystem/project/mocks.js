import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { delay, http, HttpResponse } from 'msw';
import { setupServer } from 'msw/node';
import { MultiClient } from 'multiclient';
import { sendThrough } from 'multiclient/testing';
import { serve } from './server.cjs';

const site = await serve();
const client = new MultiClient({ baseUrl: site.url });
const textOf = async (...request) => (await client.request(...request)).response.text();

await test("msw's setupServer", async () => {
  const server = setupServer(
    http.get(`${site.url}/old`, () => HttpResponse.redirect(`${site.url}/user`)),
    http.get(`${site.url}/user`, () => new HttpResponse(null, { status: 503 }), { once: true }),
    http.get(`${site.url}/user`, ({ request }) => HttpResponse.text(`for ${request.headers.get('key')}`)),
    http.post(`${site.url}/echo`, async ({ request }) => HttpResponse.text(`got ${await request.text()}`)),
    http.get(
      `${site.url}/packed`,
      () => new HttpResponse(gzipSync('text'), { headers: { 'content-encoding': 'gzip' } }),
    ),
    http.get(`${site.url}/broken`, () => HttpResponse.error()),
    http.get(`${site.url}/late`, () => delay(300)),
  );
  const undo = sendThrough();
  server.listen({ onUnhandledRequest: 'bypass', onUnhandledFrame: 'bypass' }); // For msw 2, and for msw 3.
  const { response, stats } = await client.request('/old', { headers: { key: 'k' }, retry: { delay: 0 } });
  assert.deepEqual([response.text(), stats.redirects, stats.attempts], ['for k', 1, 2]);
  assert.equal(await textOf('/echo', { body: Readable.from(['a', 'b']), proxy: '127.0.0.1:9' }), 'got ab');
  assert.equal(await textOf('/packed'), 'text');
  await assert.rejects(textOf('/broken'), { code: 'CONNECTION_LOST' });
  assert.deepEqual(site.seen, []);
  await assert.rejects(textOf('/late', { timeout: 20 }), { code: 'TIMEOUT' });
  assert.equal((await textOf('/gzip')).length, 2 ** 20);
  undo();
  assert.equal(await textOf('/user'), 'real');
  server.close();
});

await test('nock', async () => {
  const { default: nock } = await import('nock');
  const undo = sendThrough();
  const scope = nock(site.url)
    .post('/notes', { text: 'é' })
    .reply(307, '', { location: '/kept' })
    .post('/kept', { text: 'é' })
    .reply(201, 'made')
    .get('/packed')
    .reply(200, gzipSync('text'), { 'content-encoding': 'gzip' });
  assert.deepEqual(
    [await textOf('/notes', { json: { text: 'é' } }), await textOf('/packed')],
    ['made', 'text'],
  );
  scope.done();
  undo();
  nock.restore();
});

site.close();
