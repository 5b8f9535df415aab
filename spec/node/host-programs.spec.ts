import { expect } from 'chai';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { PassThrough, Readable } from 'node:stream';
import { MockAgent } from 'undici';
import { CookieJar } from 'tough-cookie';
import { sendThrough } from '../../src/testing/index.js';
import { fails, jsonOf, newClient, rejection, textOf } from '../support/client.js';
import { afterTest } from '../support/hooks.js';
import { answer, byPath, deadUrl, echo, serve, serveRaw } from '../support/servers.js';

describe("in other people's programs", () => {
  it('a request accepts any type, unless it says otherwise', async () => {
    const { url } = await serve(echo);
    const accepted = async (headers) => (await jsonOf(newClient().request(url, { headers }))).headers.accept;
    expect([
      await accepted({}),
      await accepted({ Accept: 'a/b' }),
      await accepted({ accept: undefined }),
    ]).to.deep.equal(['*/*', 'a/b', undefined]);
  });

  it('header names go out as they were last written, and beforeSend sees them in lower case', async () => {
    const site = await serve(byPath({ '/moved': answer(307, { location: '/' }) }));
    const client = newClient({ headers: { 'X-Client': 'a', 'X-BOTH': 'a', 'X-Lowered': 'a' } });
    const beforeSend = ({ headers }) => void (headers['X-Signed'] = headers['x-client']);
    await client.request(`${site.url}/moved`, { headers: { 'x-Both': 'b', 'x-lowered': 'b' }, beforeSend });
    expect(site.seen[1].rawHeaders.filter((text) => /^x-/i.test(text))).to.have.members([
      'X-Client',
      'x-Both',
      'x-lowered',
      'X-Signed',
    ]);
    expect(site.seen[1].headers).to.include({ 'x-both': 'b', 'x-signed': 'a' });
  });

  it("a sink's reader gets the RequestError", async () => {
    const { url } = await serveRaw((socket) =>
      socket.end('HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\na\nb'),
    );
    const sink = new PassThrough();
    const handle = newClient().request(url, { sink });
    const readLines = async () => {
      for await (const line of createInterface({ input: sink })) expect(line).to.equal('a');
    };
    expect(await rejection(readLines())).to.equal(await fails(handle, 'CONNECTION_LOST'));
  });

  it('an error as JSON has its message, and no credentials', async () => {
    const url = (await deadUrl()).replace('//', '//user:SECRET@');
    const error = await rejection(newClient().request(`${url}/?SECRET`, { headers: { key: 'SECRET' } }));
    expect(JSON.parse(JSON.stringify(error))).to.include({
      name: 'RequestError',
      code: 'CONNECT_FAILED',
      message: error.message,
    });
    expect(JSON.stringify(error)).not.to.include('SECRET');
  });

  it("the client has the methods of Node.js's emitter", async () => {
    const client = newClient().setMaxListeners(20);
    const order = [];
    client.on('idle', () => order.push('on'));
    client
      .prependOnceListener('idle', () => order.push('once'))
      .prependListener('idle', () => order.push('first'));
    for (const url of [(await serve()).url, (await serve()).url])
      await once(client, 'idle', client.request(url) && {});
    expect([order, client.rawListeners('idle').length, client.getMaxListeners()]).to.deep.equal([
      ['first', 'once', 'on', 'first', 'on'],
      2,
      20,
    ]);
  });
});

describe('sendThrough', () => {
  function mockWith(text) {
    const agent = new MockAgent();
    agent.disableNetConnect();
    agent.get(/./).intercept({ path: '/' }).reply(200, text).persist();
    return agent;
  }

  it('takes over clients that have no dispatcher, whatever their connection options, until it is undone', async () => {
    const { url } = await serve();
    const client = newClient({ baseUrl: url });
    await client.request('/');
    const undo = [sendThrough(mockWith('outer')), sendThrough(mockWith('inner'))];
    afterTest(() => undo.forEach((each) => each()));
    expect(await textOf(client.request('/', { proxy: '127.0.0.1:9', tls: { ca: 'none' } }))).to.equal(
      'inner',
    );
    expect(await textOf(newClient({ dispatcher: mockWith('own') }).request(url))).to.equal('own');
    undo[1]();
    expect(await textOf(client.request('/', { allowAddress: () => false }))).to.equal('outer');
    undo[0]();
    expect(await textOf(client.request('/'))).to.equal('ok');
    expect(() => sendThrough(fetch)).to.throw(TypeError, 'dispatcher');
  });

  it("uses the global fetch, under the client's redirects, cookies and error codes", async () => {
    const site = await serve(
      byPath({ '/login': answer(302, { location: '/', 'set-cookie': ['a=1', 'b=2'] }) }),
    );
    afterTest(sendThrough());
    const client = newClient({ cookieJar: new CookieJar() });
    expect((await jsonOf(client.request(`${site.url}/login`))).headers).to.include({
      cookie: 'a=1; b=2',
      'sec-fetch-mode': 'cors',
    });
    await fails(client.request(await deadUrl()), 'CONNECT_FAILED');
    expect(client.connections.open).to.equal(0);
  });

  /** Sends a request to a stub that stands in place of the global `fetch`. */
  async function sendToStub(stub, options = {}) {
    const original = fetch;
    globalThis.fetch = stub;
    afterTest(() => (globalThis.fetch = original));
    afterTest(sendThrough());
    return newClient().request(await deadUrl(), options);
  }

  it('fails if a stub answers with a network error', async () => {
    expect((await rejection(sendToStub(async () => Response.error()))).code).to.equal('CONNECTION_LOST');
  });

  it("reads a stub's body that is a Node.js stream, as node-fetch's is, or that yields text", async () => {
    const body = Readable.from([Buffer.from('a'), 'b']);
    const stub = async () => ({ status: 200, statusText: '', headers: new Headers(), body });
    expect(await textOf(sendToStub(stub))).to.equal('ab');
  });

  it('leaves the length of a streamed upload to fetch', async () => {
    const stub = async (_url, { headers }) => Response.json(new Headers(headers).get('content-length'));
    expect(await jsonOf(sendToStub(stub, { body: Readable.from(['abc']) }))).to.equal(null);
  });
});
