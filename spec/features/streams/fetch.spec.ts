import { expect } from 'chai';
import { setTimeout as sleep } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import { newClient, record, rejection, until } from '../../support/client.js';
import { answer, byPath, deadUrl, never, serve, serveRaw } from '../../support/servers.js';

describe('client.fetch', () => {
  let site;
  let client;
  let fetch;
  beforeEach(async () => {
    site = await serve(
      byPath({
        '/moved': answer(307, { location: '/' }),
        '/gone': answer(404, { 'set-cookie': ['a=1', 'b=2'], 'content-encoding': 'gzip' }, gzipSync('gone')),
        '/open': (_request, response) => response.write('first'),
        '/large': answer(200, {}, Buffer.alloc(2 ** 25)),
        '/empty': answer(204),
        '/never': never,
      }),
    );
    client = newClient({ baseUrl: site.url, maxConcurrency: 1, failOnStatus: true });
    ({ fetch } = client);
  });

  it("gives a real Response of any status, under the client's defaults and events", async () => {
    const events = record(client, ['response']);
    const response = await fetch('/gone');
    expect(response).to.be.instanceOf(Response);
    expect(response.clone()).to.include({
      status: 404,
      statusText: 'Not Found',
      ok: false,
      url: `${site.url}/gone`,
      redirected: false,
    });
    expect([response.headers.getSetCookie(), await response.text(), events]).to.deep.equal([
      ['a=1', 'b=2'],
      'gone',
      ['response'],
    ]);
    expect([(await fetch('/empty')).body, (await fetch('/', { method: 'HEAD' })).body]).to.deep.equal([
      null,
      null,
    ]);
    expect(
      (await fetch((await serveRaw('HTTP/1.1 999 é\r\ncontent-length: 0\r\n\r\n')).url)).status,
    ).to.equal(999);
  });

  it('takes a Request, an init or both, and ignores what it has no use for', async () => {
    const request = () =>
      new Request(`${site.url}/moved`, { method: 'PUT', body: 'own', headers: { a: '1' } });
    const sent = async (...args) => {
      const { method, body, headers } = await (await fetch(...args)).json();
      return [method, body, headers.a, headers.b];
    };
    expect(await sent(request())).to.deep.equal(['PUT', 'own', '1', undefined]);
    expect(await sent(request(), { headers: { b: '2' } })).to.deep.equal(['PUT', 'own', undefined, '2']);
    expect(await sent(request(), { body: 'new', method: 'POST' })).to.deep.equal([
      'POST',
      'new',
      '1',
      undefined,
    ]);
    const init = { method: 'POST', body: new Blob(['web']).stream(), duplex: 'half', credentials: 'omit' };
    expect(await sent(new URL(site.url), init)).to.deep.equal(['POST', 'web', undefined, undefined]);
  });

  it('honours the redirect mode', async () => {
    expect(await fetch('/moved')).to.include({ redirected: true, url: `${site.url}/` });
    expect((await fetch('/moved', { redirect: 'manual' })).status).to.equal(307);
    expect(await rejection(fetch('/moved', { redirect: 'error' }))).to.be.instanceOf(TypeError);
    expect((await fetch('/', { redirect: 'error' })).status).to.equal(200);
  });

  it('streams, and holds its slot until the body is cancelled', async () => {
    const reader = (await fetch('/open')).body.getReader();
    expect(Buffer.from((await reader.read()).value).toString()).to.equal('first');
    const next = client.request('/');
    expect(next.state).to.equal('queued');
    await reader.cancel();
    await next;
    await until(() => site.seen[0].socket.destroyed);
  });

  it('reads from the socket only as the body is read', async () => {
    let received = 0;
    client.on('progress', ({ transferred }) => (received = transferred));
    const response = await fetch('/large');
    await sleep(100);
    expect(received).to.be.below(2 ** 22);
    expect((await response.arrayBuffer()).byteLength).to.equal(2 ** 25);
  });

  it('gives up the slot of a body that was dropped unread, once that is collected', async () => {
    const events = record(client, ['cancel', 'response']);
    await fetch('/large').then(() => {});
    const next = client.request('/');
    await until(() => (gc(), next.state === 'done'));
    expect(events).to.deep.equal(['cancel', 'response']);
  });

  it('keeps a body whose stream is held or awaited, though its Response is collected', async () => {
    let received = 0;
    client.on('progress', ({ transferred }) => (received = transferred));
    const { body } = await fetch('/large');
    await until(() => received >= 2 ** 16);
    for (let round = 0; round < 3; round++) await sleep(5, gc());
    expect((await new Response(body).arrayBuffer()).byteLength).to.equal(2 ** 25);

    let reply;
    const { url } = await serve((_request, response) => (reply = response).write('a'));
    const text = fetch(url).then((response) => response.text());
    await until(() => received === 1);
    for (let round = 0; round < 3; round++) await sleep(5, gc());
    reply.end('b');
    expect(await text).to.equal('ab');
  });

  it("can be read into the caller's own buffers", async () => {
    const reader = (await fetch('/gone')).body.getReader({ mode: 'byob' });
    const read = () => reader.read(new Uint8Array(3));
    const steps = await Promise.all([read(), read(), read()]);
    expect(steps.map(({ done, value }) => done || Buffer.from(value).toString())).to.deep.equal([
      'gon',
      'e',
      true,
    ]);
  });

  it("rejects with the signal's reason, before the head and in the body", async () => {
    expect((await rejection(fetch('/never', { signal: AbortSignal.timeout(10) }))).name).to.equal(
      'TimeoutError',
    );
    const controller = new AbortController();
    const response = await fetch(new Request(`${site.url}/open`, { signal: controller.signal }));
    controller.abort();
    expect(await rejection(response.text())).to.equal(controller.signal.reason);
  });

  it('rejects with a TypeError whose cause has the code', async () => {
    const cut = await serveRaw((socket) => socket.end('HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\nhalf'));
    const attempts = [
      fetch(await deadUrl()),
      fetch(cut.url).then((response) => response.text()),
      fetch('/', { body: 'x' }),
    ];
    const errors = await Promise.all(attempts.map(rejection));
    expect(errors.map((error) => error instanceof TypeError && error.cause?.code)).to.deep.equal([
      'CONNECT_FAILED',
      'CONNECTION_LOST',
      undefined,
    ]);
  });

  it('takes request options in init.multiclient', async () => {
    const site = await serve();
    const client = newClient();
    const shown = [];
    client.on('start', ({ request }) => shown.push([request.context, client.limitsOf('mine').running]));
    await client.fetch(site.url, {
      headers: { a: '1' },
      multiclient: { limitKey: 'mine', context: 7, headers: { b: '2' } },
    });
    expect([shown, site.seen[0].headers.a, site.seen[0].headers.b]).to.deep.equal([[[7, 1]], '1', '2']);
    for (const multiclient of [{ cots: 1 }, { json: 1 }, { failOnStatus: true }, 'text'])
      expect(await rejection(client.fetch(site.url, { multiclient }))).to.be.instanceOf(TypeError);
  });
});
