import { expect } from 'chai';
import { PassThrough } from 'node:stream';
import { requestOnce } from '../../../src/index.js';
import { fails, newClient, record, rejection, resolveTo, until } from '../../support/client.js';
import { after, byPath, deadUrl, echo, hangUp, never, serve } from '../../support/servers.js';

describe('all and allSettled', () => {
  let site;
  let client;
  beforeEach(async () => {
    site = await serve(byPath({ '/slow': after(30, echo), '/never': never, '/drop': hangUp }));
    client = newClient({ baseUrl: site.url });
  });

  it("give results in input order, and emit the client's events", async () => {
    const events = record(client, ['response']);
    const results = await client.all(new Set(['/slow', '/a', '/b']));
    expect(results.map(({ response }) => response.json().url)).to.deep.equal(['/slow', '/a', '/b']);
    expect(events).to.have.length(3);
    expect([await client.all([]), await client.allSettled([])]).to.deep.equal([[], []]);
  });

  it("put the batch's options under each input's own, which keeps its identity", async () => {
    const own = { url: '/own', headers: { b: 'own' }, context: 2 };
    const options = { headers: { a: 'batch', b: 'batch' }, context: 1 };
    const [first, second, third] = await client.all([own, '/plain', { url: '/bare' }], options);
    expect(third.request).to.deep.equal({ url: '/bare', context: 1 });
    expect(first.request).to.equal(own);
    expect(first.response.json().headers).to.include({ a: 'batch', b: 'own' });
    expect(second.request).to.deep.equal({ url: '/plain', ...options });
  });

  it('read each option once, so a getter that throws later harms nothing', async () => {
    const readOnce = (fields) => {
      const input = {};
      for (const [name, value] of Object.entries(fields)) {
        let reads = 0;
        const get = () => (++reads > 1 ? expect.fail(`${name} was read again`) : value);
        Object.defineProperty(input, name, { enumerable: true, get });
      }
      return input;
    };
    const fields = { url: '/drop', required: false, auth: false, json: 1, context: undefined };
    const [outcome] = await client.allSettled([readOnce(fields)], readOnce({ context: 1, required: true }));
    expect(outcome.error.code).to.equal('CONNECTION_LOST');
    await fails(client.request(readOnce(fields), readOnce({ timeout: 5000 })), 'CONNECTION_LOST');
    await fails(client.allSettled([{ url: '/', timeout: -1, required: true }]), 'INVALID_REQUEST');
    expect((await client.request('/')).response.status).to.equal(200);
  });

  it('reject with the first failure, and cancel the rest of that batch alone', async () => {
    client.maxConcurrency = 3;
    const bystander = client.request('/never');
    const events = record(client, ['error', 'cancel']);
    await fails(client.all(['/never', '/drop', '/unsent']), 'CONNECTION_LOST');
    expect(events).to.deep.equal(['error', 'cancel', 'cancel']);
    expect(client.handles()).to.deep.equal([bystander]);
    expect(site.seen.map(({ url }) => url)).not.to.include('/unsent');
  });

  it('make a bad entry its own outcome', async () => {
    const outcomes = await client.allSettled(['/a', null, { url: '/b', timout: 1 }, '/drop']);
    expect(outcomes.map(({ error, response }) => error?.code ?? response.status)).to.deep.equal([
      200,
      'INVALID_REQUEST',
      'INVALID_REQUEST',
      'CONNECTION_LOST',
    ]);
    expect(outcomes[3]).to.have.all.keys('request', 'error', 'stats');
  });

  it('fail as a whole when a required input does', async () => {
    await fails(client.allSettled(['/never', { url: '/drop', required: true }]), 'CONNECTION_LOST');
    await fails(client.allSettled(['/never', '/drop'], { required: true }), 'CONNECTION_LOST');
    expect(client.counts).to.deep.equal({ queued: 0, running: 0 });
  });

  it('name a bad option, and refuse inputs that are no list', async () => {
    await fails(client.all(['/a'], { timeout: -1 }), 'INVALID_REQUEST', 'timeout');
    await fails(client.all(['/a', '/b'], { replaces: 1 }), 'INVALID_REQUEST', 'replaces');
    await fails(client.all(['/a', '/b'], { sink: new PassThrough() }), 'INVALID_REQUEST', 'sink');
    await fails(client.all(['/a', '/b'], { body: new PassThrough() }), 'INVALID_REQUEST', 'body');
    expect(() => client.queue({ timeout: 1 })).to.throw(TypeError, 'no options');
    expect(await rejection(client.all('/a'))).to.be.instanceOf(TypeError);
    expect(site.seen).to.have.length(0);
  });

  it('wait for a source that cancels its own requests to end', async () => {
    function* source() {
      yield '/never';
      client.cancelAll();
      yield '/a';
    }
    expect((await client.allSettled(source())).map(({ error }) => error?.code)).to.deep.equal([
      'CANCELLED',
      undefined,
    ]);
    await fails(client.all(source()), 'CANCELLED');
    expect(client.handles()).to.deep.equal([]);
  });

  it('cancel what was sent when the source throws', async () => {
    function* source() {
      yield '/never';
      throw new Error('source');
    }
    expect((await rejection(client.allSettled(source()))).message).to.equal('source');
    expect(client.handles()).to.deep.equal([]);
  });
});

describe('requestOnce', () => {
  it('gives a result and closes its connection, with client options too', async () => {
    const site = await serve();
    const { response } = await requestOnce(`http://a.test:${site.port}`, { lookup: resolveTo('127.0.0.1') });
    expect(response.text()).to.equal('ok');
    await until(() => site.sockets.size === 0);
  });

  it('never rejects', async () => {
    const url = await deadUrl();
    const outcomes = await Promise.all([requestOnce(url), requestOnce(null), requestOnce(url, { http2: 1 })]);
    expect(outcomes.map(({ error }) => error.code)).to.deep.equal([
      'CONNECT_FAILED',
      'INVALID_REQUEST',
      'INVALID_REQUEST',
    ]);
  });
});
