import { expect } from 'chai';
import { once } from 'node:events';
import { http, HttpResponse } from 'msw';
import { Readable } from 'node:stream';
import { Agent, interceptors, MockAgent, RetryAgent } from 'undici';
import { serveHandlers } from '../../../docs/examples/msw-server.js';
import { ca } from '../../support/certificates.js';
import { fails, jsonOf, newClient, textOf, until } from '../../support/client.js';
import { afterTest } from '../../support/hooks.js';
import {
  after,
  answer,
  bodyOf,
  deadUrl,
  inTurn,
  never,
  RAW_OK,
  serve,
  serveHttp2,
  serveRaw,
  serveSilence,
  serveSocket,
  serveTls,
} from '../../support/servers.js';

function newAgent(options = {}) {
  const agent = new Agent(options);
  afterTest(() => agent.destroy());
  return agent;
}

describe("the caller's dispatcher", () => {
  it('may be a MockAgent, under our redirects, retries and timeouts', async () => {
    const dispatcher = new MockAgent();
    dispatcher.disableNetConnect();
    const mock = dispatcher.get('https://api.test');
    mock.intercept({ path: '/old' }).reply(302, '', { headers: { location: '/new' } });
    mock.intercept({ path: '/new' }).reply(200, { id: 1 });
    mock
      .intercept({ path: '/post', method: 'POST', body: '{"a":1}', headers: { key: 'k' } })
      .reply(201, 'made');
    mock.intercept({ path: '/flaky' }).replyWithError(new Error('broken'));
    mock.intercept({ path: '/flaky' }).reply(200, 'mended');
    mock.intercept({ path: '/slow' }).reply(200, '').delay(500);
    const client = newClient({ dispatcher, baseUrl: 'https://api.test' });
    expect(await jsonOf(client.request('/old'))).to.deep.equal({ id: 1 });
    expect(await textOf(client.request('/post', { json: { a: 1 }, headers: { Key: 'k' } }))).to.equal('made');
    expect(await textOf(client.request('/flaky', { retry: { delay: 0 } }))).to.equal('mended');
    await fails(client.request('/slow', { timeout: 10 }), 'TIMEOUT');
    const unmatched = await fails(client.request('/other?key=SECRET'), 'CONNECT_FAILED', 'MockAgent');
    expect(unmatched.message).not.to.include('SECRET');
  });

  it('may be a cache', async () => {
    const site = await serve(answer(200, { 'cache-control': 'max-age=600' }, 'kept'));
    const client = newClient({ dispatcher: newAgent().compose(interceptors.cache()) });
    expect([await textOf(client.request(site.url)), await textOf(client.request(site.url))]).to.deep.equal([
      'kept',
      'kept',
    ]);
    expect(site.seen).to.have.length(1);
  });

  it("gives each caller its own copy of a cache's response", async () => {
    const headers = { 'cache-control': 'max-age=600', vary: ['a', 'b'] };
    const { url } = await serve(answer(200, headers, 'kept'));
    const client = newClient({ dispatcher: newAgent().compose(interceptors.cache()) });
    for (let count = 0; count < 3; count++) {
      const { response } = await client.request(url);
      expect([response.text(), response.headers.vary]).to.deep.equal(['kept', 'a, b']);
      response.body.fill('!');
      response.headers.vary = 'changed';
    }
  });

  it('is held to connectTimeout until it sends', async () => {
    const { url } = await serveSilence('https');
    await fails(newClient({ dispatcher: newAgent(), connectTimeout: 50 }).request(url), 'CONNECT_TIMEOUT');
  });

  it('tells a cut upload from its twin, behind which it was queued', async () => {
    const size = 24 * 2 ** 20;
    const site = await serveSocket((socket) => {
      if (site.accepted > 0) {
        return socket.once('data', () =>
          socket.pause().write(RAW_OK, () => setTimeout(() => socket.destroy(), 100)),
        );
      }
      let received = 0;
      return socket.on('data', (chunk) => {
        if ((received += chunk.length) >= size && socket.writable)
          socket.end(RAW_OK.replace('\r\n', '\r\nconnection: close\r\n'));
      });
    });
    const client = newClient({ dispatcher: newAgent({ connections: 1 }) });
    const outcomes = await client.allSettled([site.url, site.url], { body: 'x'.repeat(size) });
    expect(outcomes.map(({ error }) => error?.code)).to.deep.equal([undefined, 'CONNECTION_LOST']);
  });

  it('may take longer than connectTimeout to revalidate', async () => {
    const first = answer(200, { 'cache-control': 'max-age=600', etag: '"1"' }, 'kept');
    const site = await serve(inTurn(first, after(600, answer(304, { etag: '"1"' }))));
    const client = newClient({ dispatcher: newAgent().compose(interceptors.cache()), connectTimeout: 400 });
    await client.request(site.url);
    expect(await textOf(client.request(site.url, { headers: { 'cache-control': 'no-cache' } }))).to.equal(
      'kept',
    );
    expect(site.seen[1].headers['if-none-match']).to.equal('"1"');
  });

  it('never sends a streamed body again empty', async () => {
    const bodies = [];
    const { url } = await serve(async (request, response) => {
      response.writeHead(bodies.push(String(await bodyOf(request))) === 1 ? 503 : 200).end();
    });
    const client = newClient({ dispatcher: new RetryAgent(newAgent(), { minTimeout: 1 }) });
    const [{ response }] = await client.allSettled([{ url, method: 'PUT', body: Readable.from(['data']) }]);
    expect([response?.ok ?? false, bodies]).to.deep.equal([false, ['data']]);
  });

  it('may be a mock that does not read a streamed body', async () => {
    const dispatcher = new MockAgent();
    dispatcher.disableNetConnect();
    dispatcher.get('http://api.test').intercept({ path: '/', method: 'POST' }).reply(204, '');
    const { response } = await newClient({ dispatcher }).request('http://api.test', {
      body: Readable.from(['a']),
    });
    expect(response.status).to.equal(204);
  });

  it('has a short body noticed, also over HTTP/2', async () => {
    const site = await serveHttp2((_request, response) =>
      response.writeHead(200, { 'content-length': 10 }).write('abc'),
    );
    const client = newClient({ dispatcher: newAgent({ allowH2: true, connect: { ca } }) });
    const handle = client.request(site.url);
    await once(client, 'progress');
    site.seen[0].stream.destroy();
    await fails(handle, 'CONNECTION_LOST');
  });

  it('lets the event loop turn between answers that need no I/O', async () => {
    const { url } = await serve(answer(200, { 'cache-control': 'max-age=600' }, 'ok'));
    const dispatcher = new Agent().compose(interceptors.cache());
    afterTest(() => dispatcher.close());
    const client = newClient({ dispatcher });
    await client.request(url);
    let turned = false;
    setImmediate(() => (turned = true));
    for (let count = 0; count < 10; count++) await client.request(url);
    expect(turned).to.equal(true);
  });

  it('has its request aborted on cancel, and outlives the client', async () => {
    const [site, dispatcher] = [await serve(never), newAgent()];
    const client = newClient({ dispatcher });
    client.request(site.url);
    const [request] = await once(site.server, 'request');
    await client.destroy();
    await until(() => request.socket.destroyed);
    expect(await textOf(newClient({ dispatcher }).request((await serve()).url))).to.equal('ok');
  });

  for (const [how, code] of [
    ['is cancelled', 'CANCELLED'],
    ['loses its source', 'BODY_FAILED'],
  ]) {
    it(`resets the HTTP/2 stream of an upload that ${how}`, async () => {
      const seen = { text: '', rstCode: 0 };
      const server = await serveHttp2((request) => {
        request.on('data', (chunk) => (seen.text += chunk));
        request.stream.on('close', () => (seen.rstCode = request.stream.rstCode));
      });
      let breakSource;
      async function* body() {
        yield 'half';
        await new Promise((_resolve, reject) => (breakSource = reject));
      }
      const client = newClient({ dispatcher: newAgent({ allowH2: true, connect: { ca } }) });
      const handle = client.request(server.url, { method: 'PUT', body });
      await until(() => seen.text === 'half');
      if (code === 'CANCELLED') handle.cancel();
      else breakSource(new Error('unreadable'));
      await fails(handle, code);
      await until(() => seen.rstCode > 0);
    });
  }

  it('resets the HTTP/2 stream of a cancelled upload whose end waits for the server to read', async () => {
    let stream;
    let spent = false;
    const server = await serveHttp2();
    server.server.on('stream', (opened) => (stream = opened.on('error', never)));
    async function* body() {
      yield Buffer.alloc(65_536);
      yield 'more than the window allows';
      spent = true;
    }
    const client = newClient({ dispatcher: newAgent({ allowH2: true, connect: { ca } }) });
    const handle = client.request(server.url, { method: 'PUT', body });
    await until(() => spent && stream);
    handle.cancel();
    await until(() => stream.rstCode > 0);
  });

  it('has its errors given our codes', async () => {
    const client = newClient({ dispatcher: newAgent() });
    await fails(client.request(await deadUrl()), 'CONNECT_FAILED');
    await fails(client.request((await serveTls()).url), 'TLS_FAILED');
    const continuing = await serveRaw(`HTTP/1.1 100 Continue\r\n\r\n${RAW_OK}`);
    await fails(client.request(continuing.url), 'INVALID_RESPONSE', '100 Continue');
    await fails(client.request(continuing.url, { proxy: '127.0.0.1' }), 'INVALID_REQUEST', 'dispatcher');
  });
});

describe('an API made of msw handlers', () => {
  it('is logged in to, written to and paged through', async () => {
    const notes = [];
    const api = await serveHandlers([
      http.post('*/login', () => HttpResponse.json({ token: 'token' })),
      http.all('*', ({ request }) =>
        request.headers.get('authorization') === 'Bearer token'
          ? undefined
          : new HttpResponse(null, { status: 401 }),
      ),
      http.post('*/notes', async ({ request }) =>
        HttpResponse.json(notes.push(await request.json()), { status: 201 }),
      ),
      http.get('*/notes', ({ request }) =>
        HttpResponse.json(notes.slice(Number(new URL(request.url).searchParams.get('from')))),
      ),
    ]);
    afterTest(() => api.close());
    const client = newClient({ baseUrl: api.url, failOnStatus: true, maxConcurrency: 1 });
    await fails(client.request('/notes'), 'HTTP_STATUS', '401');
    const { token } = await jsonOf(client.request('/login', { method: 'POST' }));
    const headers = { authorization: `Bearer ${token}` };
    await client.all(
      ['a', 'é', 'c'].map((text) => ({ url: '/notes', json: { text } })),
      { headers },
    );
    expect(await jsonOf(client.request('/notes', { headers, query: { from: 1 } }))).to.deep.equal([
      { text: 'é' },
      { text: 'c' },
    ]);
  });
});
