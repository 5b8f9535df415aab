import { expect } from 'chai';
import { once } from 'node:events';
import { Readable, Writable } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import { fails, newClient, record, rejection, textOf, times, until } from '../../support/client.js';
import { seededBytes } from '../../support/random.js';
import { answer, byPath, deadUrl, inTurn, ok, serve, serveRaw } from '../../support/servers.js';

const LARGE = seededBytes(2 ** 23);

describe('client.stream', () => {
  let site;
  let client;
  let open;
  beforeEach(async () => {
    site = await serve(
      byPath(
        {
          '/open': (_request, response) => (open = response).write('first'),
          '/large': answer(200, {}, LARGE),
          '/flaky': inTurn(answer(503, {}, 'busy'), answer(302, { location: '/packed' })),
          '/packed': answer(201, { 'content-encoding': 'gzip' }, gzipSync('text')),
          '/gone': answer(404, {}, 'gone'),
        },
        ok,
      ),
    );
    client = newClient({ baseUrl: site.url, maxConcurrency: 1 });
  });

  it('resolves at the head, and ends in one event at the last byte', async () => {
    const events = record(client, ['response', 'error', 'cancel']);
    const handle = client.stream('/open', { context: 7 });
    const { request, response, body, stats } = await handle;
    expect([request.context, response.status, handle.state, events]).to.deep.equal([7, 200, 'running', []]);
    expect(stats.waitTime).to.be.above(0);
    const { waitTime } = stats;
    open.end(' and last');
    expect([await text(body), handle.state, events]).to.deep.equal(['first and last', 'done', ['response']]);
    expect(stats).to.include({ bytesReceived: 14, waitTime });
  });

  it('retries and follows redirects before the head, and decodes', async () => {
    const { response, body, stats } = await client.stream('/flaky', { retry: { delay: 0 } });
    expect([response.status, await text(body), stats.attempts, stats.redirects]).to.deep.equal([
      201,
      'text',
      2,
      1,
    ]);
  });

  it('rejects on a failure before the head, and is no unhandled rejection if nobody waits', async () => {
    client.stream(await deadUrl());
    await once(client, 'error');
    const refused = await fails(client.stream('/gone', { failOnStatus: true }), 'HTTP_STATUS');
    expect(refused.response.text()).to.equal('gone');
    await fails(client.stream('/', { saveTo: 'file' }), 'INVALID_REQUEST', 'saveTo');
    const handle = client.stream('/open');
    handle.cancel();
    await fails(handle, 'CANCELLED');
  });

  it('has its body destroyed by a later failure, which is not retried and needs no listener', async () => {
    const { body } = await client.stream('/open', { retry: { delay: 0 } });
    open.destroy();
    const [error] = await once(client, 'error');
    expect([error.code, error.stats.attempts]).to.deep.equal(['CONNECTION_LOST', 1]);
    expect(await rejection(text(body))).to.equal(error);
    await fails(
      client.stream('/large', { maxResponseSize: 2 ** 20 }).then((result) => text(result.body)),
      'RESPONSE_TOO_LARGE',
    );
  });

  it('is cancelled by destroying its body, or by leaving a loop over it', async () => {
    const events = record(client, ['response', 'error', 'cancel']);
    (await client.stream('/open')).body.destroy();
    for await (const _chunk of (await client.stream('/open')).body) break;
    expect(events).to.deep.equal(['cancel', 'cancel']);
    await until(() => site.sockets.size === 0);
  });

  it('gives up the slot of a body that nobody reads, which can still be read whole', async () => {
    let received = 0;
    client.on('progress', ({ transferred }) => (received = Math.max(received, transferred)));
    const results = await Promise.all([client.stream('/open'), ...times(3, () => client.stream('/large'))]);
    expect([received < 2 ** 20, client.counts]).to.deep.equal([true, { queued: 0, running: 4 }]);
    open.end();
    const bodies = await Promise.all(results.map(({ body }) => buffer(body)));
    expect(bodies.map((bytes) => bytes.equals(LARGE) || String(bytes))).to.deep.equal([
      'first',
      true,
      true,
      true,
    ]);
    expect(client.counts).to.deep.equal({ queued: 0, running: 0 });
  });

  it('gives up the slot of a body whose reader has stopped, and takes one again when it goes on', async () => {
    const { body } = await client.stream('/open');
    await once(body, 'readable');
    expect(String(body.read())).to.equal('first');
    expect(await textOf(client.request('/'))).to.equal('ok');
    const rest = text(body);
    await sleep(1);
    const next = client.request('/');
    expect(next.state).to.equal('queued');
    open.end('last');
    expect([await rest, await textOf(next)]).to.deep.equal(['last', 'ok']);
  });

  it('keeps the slot of a body that is being read, however long its server is silent', async () => {
    const { body } = await client.stream('/open');
    const done = pipeline(body, new Writable({ write: (_chunk, _encoding, next) => next() }));
    const next = client.request('/');
    await sleep(1300);
    expect(next.state).to.equal('queued');
    open.end();
    await Promise.all([done, next]);
  });

  it('lets the client close though a body is unread, and keeps that body', async () => {
    const { body } = await client.stream('/large');
    await client.close();
    expect((await buffer(body)).equals(LARGE)).to.equal(true);
  });

  it('tells listeners of a failure that came in one packet with the head', async () => {
    const { url } = await serveRaw(
      'HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n5\r\nhello\r\n0\r\n\r\n',
    );
    const { body } = await client.stream(url, { maxResponseSize: 2 });
    expect((await once(body, 'error'))[0].code).to.equal('RESPONSE_TOO_LARGE');
  });

  it('fails an unread body that is too large to keep, so that close() ends', async () => {
    const { url } = await serve((_request, response) => Readable.from(times(20, () => LARGE)).pipe(response));
    const { body } = await client.stream(url);
    await client.close();
    expect(body.errored.code).to.equal('CLIENT_CLOSED');
  });

  it('takes chunks apart though their coding has a parameter', async () => {
    const { url } = await serveRaw(
      'HTTP/1.1 200 OK\r\ntransfer-encoding: chunked;q=1\r\n\r\n2\r\nhi\r\n0\r\n\r\n',
    );
    expect(await text((await client.stream(url)).body)).to.equal('hi');
  });
});
