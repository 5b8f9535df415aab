import { expect } from 'chai';
import { once } from 'node:events';
import { http, HttpResponse } from 'msw';
import { Agent, interceptors, MockAgent } from 'undici';
import { serveHandlers } from '../../docs/examples/msw-server.js';
import { fails, jsonOf, newClient, textOf, until } from '../support/client.js';
import { afterTest } from '../support/hooks.js';
import { answer, deadUrl, never, RAW_OK, serve, serveRaw, serveTls } from '../support/servers.js';

function newAgent() {
  const agent = new Agent();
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
