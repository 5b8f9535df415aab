import { decode, encode } from '@msgpack/msgpack';
import { expect } from 'chai';
import { PassThrough } from 'node:stream';
import { inspect } from 'node:util';
import { Api, ApiError, apiListener } from '../../src/api/index.js';
import { newClient, rejection, times } from '../support/client.js';
import { answer, bodyOf, byPath, deadUrl, serve } from '../support/servers.js';

const messagePack = { contentType: 'application/msgpack', encode, decode };
const token = 'secret';

function deepInTheHandler() {
  throw new Error('it broke');
}

const handlers = Object.assign(Object.create({ inherited: () => 1 }), {
  add: async ({ a, b }) => a + b,
  same: (payload) => payload,
  twice(n) {
    return this.add({ a: n, b: n });
  },
  broken: deepInTheHandler,
  picky: () => Promise.reject(new ApiError('BAD_PAYLOAD', 'too odd')),
  nested: () => Promise.reject(new ApiError('UNAUTHORIZED', 'further down')),
  forever: () => new Promise(() => {}),
  unencodable: () => 1n,
  setting: 'not a function',
});

const CALLS = [
  ['add', { a: 1, b: 2 }, 3],
  ['twice', 4, 8],
  ...[undefined, null, false, 'é"\n', [{ error: 1 }]].map((value) => ['same', value, value]),
  ['broken', 1, 'HANDLER_FAILED: it broke'],
  ['picky', 1, 'BAD_PAYLOAD: too odd'],
  ['nested', 1, 'HANDLER_FAILED: further down'],
  ...['missing', 'inherited', 'setting', 'constructor', '__proto__', '../add'].map((name) => [
    name,
    1,
    `UNKNOWN_CALL: There is no call named "${name}"`,
  ]),
];

function summary(error) {
  expect(error).to.be.instanceOf(ApiError);
  expect(inspect(error, { depth: 9 })).not.to.include('deepInTheHandler');
  return `${error.code}: ${error.message}`;
}

describe('named calls', () => {
  let site;
  let client;
  const remote = (options?) => new Api({ serverUrl: `${site.url}/under/a/path`, token, client, ...options });
  const post = async (options) => {
    const headers = {
      authorization: `bearer ${token}`,
      'content-type': 'Application/JSON; charset=utf-8',
      ...options.headers,
    };
    const { response } = await client.request(`${site.url}/under/a/path`, {
      ...options,
      headers,
      failOnStatus: false,
    });
    return [response.status, response.json().error?.code ?? response.json()];
  };
  beforeEach(async () => {
    const listener = apiListener(handlers, { token, encodings: [messagePack], maxBodySize: 1000 });
    site = await serve(
      byPath({ '/under/a/path': listener }, answer(200, { 'content-type': 'application/json' }, '{"ok":1}')),
    );
    client = newClient({ maxConcurrency: 2, failOnStatus: true });
  });

  for (const [where, make] of Object.entries({
    'in process': () => new Api({ handlers }),
    'over JSON': () => remote({ client: undefined }),
    'over MessagePack': () => remote({ encoding: messagePack }),
  })) {
    it(`give the same values and errors ${where}, sent or queued`, async () => {
      const api = make();
      const sent = await Promise.all(
        CALLS.map(async ([name, payload]) => [name, payload, await api.send(name, payload).catch(summary)]),
      );
      expect(sent).to.deep.equal(CALLS);
      const [queue, queued] = [api.queue(), []];
      for (const [name, payload] of CALLS) queue.add(name, payload);
      for await (const { name, payload, value, error } of queue)
        queued.push([name, payload, error ? summary(error) : value]);
      expect(queued).to.have.deep.members(CALLS);
    });

    it(`have a queue that counts, times out and closes ${where}`, async () => {
      const queue = make().queue();
      times(2, (index) => queue.add('same', index));
      queue.add('forever');
      expect(queue.poll()).to.equal(undefined);
      expect([(await queue.next()).value, (await queue.next()).value]).to.have.members([0, 1]);
      expect(await queue.next({ timeout: 5 })).to.equal(undefined);
      expect(queue.counts).to.deep.equal({ queued: 0, running: 1, ready: 0, total: 1 });
      const waiting = queue.next();
      expect(queue.close().map(({ name, error }) => [name, error.code])).to.deep.equal([
        ['forever', 'TRANSPORT_FAILED'],
      ]);
      expect([await waiting, client.handles()]).to.deep.equal([undefined, []]);
      expect(() => queue.add('same')).to.throw(ApiError, 'closed');
    });
  }

  it('pass values untouched in process, and bytes over MessagePack', async () => {
    const payload = new Map();
    expect(await new Api({ handlers }).send('same', payload)).to.equal(payload);
    expect([...(await remote({ encoding: messagePack }).send('same', Uint8Array.of(0, 255)))]).to.deep.equal([
      0, 255,
    ]);
  });

  it('need the token, which travels in a header', async () => {
    for (const wrong of [undefined, 'secre', 'secret2']) {
      expect((await rejection(remote({ token: wrong }).send('missing'))).code).to.equal('UNAUTHORIZED');
    }
    await remote().send('same');
    expect(site.seen.at(-1)).to.nested.include({
      url: '/under/a/path',
      'headers.authorization': 'Bearer secret',
    });
  });

  it('follow the documented wire format, and refuse what does not', async () => {
    expect(await post({ body: '{"name":"add","payload":{"a":1,"b":2}}' })).to.deep.equal([200, { value: 3 }]);
    for (const body of [
      '{"name":',
      '[]',
      '{}',
      '',
      Buffer.from('{"name":"same","payload":"\xff"}', 'latin1'),
    ]) {
      expect(await post({ body })).to.deep.equal([400, 'BAD_PAYLOAD']);
    }
    expect(await post({ method: 'GET' })).to.deep.equal([405, 'BAD_PAYLOAD']);
    expect(await post({ body: '{}', headers: { 'content-type': 'text/plain' } })).to.deep.equal([
      415,
      'BAD_PAYLOAD',
    ]);
  });

  it('refuse an oversized body without waiting for its end', async () => {
    for (const [start, headers] of [
      ['{', { 'content-length': 1001 }],
      ['x'.repeat(1001), {}],
    ]) {
      const body = new PassThrough();
      body.write(start);
      expect(await post({ body, headers })).to.deep.equal([413, 'BAD_PAYLOAD']);
    }
    expect(summary(await rejection(remote().send('same', 'x'.repeat(2 ** 23))))).to.include('maxBodySize');
  });

  it('say when a payload, a value or the encoding is at fault', async () => {
    expect(await remote().send('same', 1n).catch(summary)).to.match(
      /^BAD_PAYLOAD: The payload cannot be encoded/,
    );
    expect(await remote().send('unencodable').catch(summary)).to.match(
      /^HANDLER_FAILED: .* cannot be encoded/,
    );
    const unknown = remote({ encoding: { ...messagePack, contentType: 'a/b' } });
    expect(await unknown.send('same').catch(summary)).to.match(/^BAD_PAYLOAD: Content-Type must be/);
  });

  it('fail as TRANSPORT_FAILED where no listener answers', async () => {
    const refused = await rejection(remote({ serverUrl: await deadUrl() }).send('same'));
    expect([refused.code, refused.cause.code]).to.deep.equal(['TRANSPORT_FAILED', 'CONNECT_FAILED']);
    for (const serverUrl of [site.url, (await serve(answer(301, { location: '/' }, '<h1>'))).url]) {
      expect(await remote({ serverUrl }).send('same').catch(summary)).to.match(
        /^TRANSPORT_FAILED: .*status \d+/,
      );
    }
  });

  it("work behind a framework's body parser", async () => {
    const listener = apiListener(handlers);
    const parsing = await serve(async (request, response) => {
      request.body = JSON.parse(await bodyOf(request));
      listener(request, response);
    });
    expect(await remote({ serverUrl: parsing.url }).send('twice', 2)).to.equal(4);
  });

  it('name a server that has used up the body, and a second payload', async () => {
    const listener = apiListener(handlers);
    const { url } = await serve((request, response) =>
      bodyOf(request).then(() => listener(request, response)),
    );
    const api = remote({ serverUrl: url });
    expect((await rejection(api.send('twice', 2))).message).to.include('before apiListener');
    expect((await rejection(api.send('twice', 2, 3))).message).to.include('one payload');
  });

  it("show the listener's owner what a handler threw", async () => {
    const seen = [];
    const { url } = await serve(
      apiListener(handlers, { onError: (error, name) => seen.push(name, error.stack) }),
    );
    await Promise.allSettled(['picky', 'broken'].map((name) => remote({ serverUrl: url }).send(name)));
    expect(seen.join()).to.match(/^broken,Error: it broke\n +at .*deepInTheHandler/);
  });

  it('name a bad option', () => {
    expect(() => new Api({ serverUrl: site.host })).to.throw(TypeError, 'serverUrl');
    expect(() => new Api({})).to.throw(TypeError, 'serverUrl');
    expect(() => new Api({ handlers, serverUrl: site.url })).to.throw(TypeError, 'serverUrl');
    expect(() => remote({ encoding: {} })).to.throw(TypeError, 'encoding');
    expect(() => apiListener(handlers, { token: '' })).to.throw(TypeError, 'token');
    expect(() => apiListener(handlers, { tokn: 'a' })).to.throw(TypeError, 'tokn');
    expect(() => apiListener(handlers, { maxBodySize: '1mb' })).to.throw(TypeError, 'maxBodySize');
    expect(() => apiListener(null)).to.throw(TypeError, 'handlers');
  });
});
