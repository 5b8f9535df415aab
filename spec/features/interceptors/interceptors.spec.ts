import { expect } from 'chai';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import { MultiClient } from '../../../src/index.js';
import { runScript, tempFolder } from '../../support/child.js';
import { fails, jsonOf, newClient, record, rejection, textOf, times, until } from '../../support/client.js';
import { seededBytes } from '../../support/random.js';
import { answer, byPath, deadUrl, echo, inTurn, never, ok, serve, serveHeld } from '../../support/servers.js';

const passOn = (_request, next) => next();
const changing = (changes) => (request, next) => next({ ...request, ...changes });

/** Each way to take a body, as a function that gives its bytes. */
const FACES = {
  request: async (client, url) => (await client.request(url)).response.body,
  stream: async (client, url) => buffer((await client.stream(url)).body),
  fetch: async (client, url) => Buffer.from(await (await client.fetch(url)).arrayBuffer()),
  async sink(client, url) {
    const sink = new PassThrough();
    return (await Promise.all([buffer(sink), client.request(url, { sink })]))[0];
  },
  async saveTo(client, url) {
    const saveTo = join(tempFolder(), 'file');
    await client.request(url, { saveTo });
    return readFileSync(saveTo);
  },
};

describe('interceptors', () => {
  it("add up, and run first to last, once around a request's retries and redirects", async () => {
    const site = await serve(inTurn(answer(503), answer(302, { location: '/' }), ok));
    const steps = [];
    const noting = (name) => async (_request, next) => {
      steps.push(name);
      const response = await next();
      steps.push(`${name} ${response.status} ${response.source}`);
      return response;
    };
    const client = newClient({ interceptors: [noting('client')], retry: { delay: 0 } });
    const handle = client
      .extend({ interceptors: [noting('extend')] })
      .request(site.url, { interceptors: [noting('own')] });
    expect(steps).to.deep.equal([]);
    expect((await handle).stats).to.include({ attempts: 2, redirects: 1 });
    expect(steps).to.deep.equal([
      'client',
      'extend',
      'own',
      'own 200 network',
      'extend 200 network',
      'client 200 network',
    ]);
  });

  it('see the request with its encoded body, unless that is streamed', async () => {
    const { url } = await serve(echo);
    let seen;
    const client = newClient({
      baseUrl: url,
      interceptors: [(request, next) => ((seen = request), next({ ...request }))],
    });
    await client.request('/a', {
      query: { b: 1 },
      json: 'é',
      headers: { 'X-A': 1 },
      context: 7,
      cost: 2,
      limitKey: 'k',
    });
    expect(seen).to.deep.include({
      url: `${url}/a?b=1`,
      method: 'POST',
      body: Buffer.from('"é"'),
      context: 7,
      cost: 2,
      limitKey: 'k',
      priority: 0,
    });
    expect(seen.headers).to.include({ 'x-a': '1', 'content-type': 'application/json' });
    for (const [input, options, shown, sent] of [
      [new Request(url, { method: 'PUT', body: 'abc' }), undefined, Buffer.from('abc'), 3],
      [
        new Request(url, { method: 'PUT', body: Buffer.alloc(2 ** 20 + 1) }),
        undefined,
        undefined,
        2 ** 20 + 1,
      ],
      [url, { body: Readable.from(['abcd']) }, undefined, 4],
    ]) {
      expect((await jsonOf(client.request(input, options))).body).to.have.length(sent);
      expect(seen.body).to.deep.equal(shown);
    }
  });

  it('may change any part of the request, which is checked', async () => {
    const { url } = await serve(echo);
    const send = (changes) =>
      newClient({ interceptors: [changing(changes)] }).request(url, {
        json: 1,
        headers: { 'content-length': 1 },
      });
    const sent = await jsonOf(send({ url: `${url}/b`, method: 'put', body: '[22]' }));
    expect(sent).to.include({ url: '/b', method: 'PUT', body: '[22]' });
    expect(sent.headers).to.include({ 'content-type': 'application/json', 'content-length': '4' });
    expect((await jsonOf(send({ method: 'GET', body: undefined }))).headers).not.to.have.any.keys(
      'content-type',
    );
    for (const [name, value] of Object.entries({
      url: 'ftp://a',
      method: 'A B',
      headers: { a: '\n' },
      body: 1,
      cost: -1,
      timout: 1,
    }))
      await fails(send({ [name]: value }), 'INVALID_REQUEST', name);
  });

  it('drop credentials at another origin, but for those they set, and obey sameOrigin', async () => {
    const [home, other] = [await serve(echo), await serve(echo)];
    const moving = (headers = {}) => [
      (request, next) => next({ ...request, url: other.url, headers: { ...request.headers, ...headers } }),
    ];
    for (const auth of [{ bearer: 'a' }, { bearer: () => 'a' }]) {
      const client = newClient({ auth, headers: { cookie: 'a=1', 'x-team': 'a' } });
      const { headers } = await jsonOf(client.request(home.url, { interceptors: moving() }));
      expect(headers).to.include({ 'x-team': 'a' }).and.not.have.any.keys('authorization', 'cookie');
      const own = await jsonOf(client.request(home.url, { interceptors: moving({ authorization: 'b' }) }));
      expect(own.headers.authorization).to.equal('b');
    }
    await fails(
      newClient().extend({ baseUrl: home.url, interceptors: moving() }).request('/'),
      'INVALID_REQUEST',
      'sameOrigin',
    );
  });

  it('hold no slot, so they may use the same client', async () => {
    const { url } = await serve(byPath({ '/open': (_request, response) => response.write('x') }, ok));
    const client = newClient({ maxConcurrency: 1 });
    const nested = async (_request, next) => {
      await client.request(url);
      const response = await next();
      await client.request(url);
      return response;
    };
    await client.all([url, url, url], { interceptors: [nested] });
    const { body } = await client.stream(`${url}/open`, { interceptors: [nested] });
    body.destroy();
  });

  it('leave the limit in force for streamed bodies, however long they take', async () => {
    const site = await serveHeld();
    const client = newClient({ maxConcurrency: 1 });
    let decide;
    const decision = new Promise((resolve) => (decide = resolve));
    const sink = new PassThrough();
    const slow = client.request(site.url, {
      sink,
      interceptors: [async (_request, next) => (await Promise.all([next(), decision]))[0]],
    });
    await until(() => site.held.length === 1);
    const other = client.request(site.url);
    site.held[0].write('a');
    await until(() => site.held.length === 2);
    decide();
    await sleep(20);
    expect(sink.readableLength).to.equal(0);
    site.release();
    await Promise.all([slow, other]);
    expect(await text(sink)).to.equal('aok');
  });

  it('keep a script alive while a streamed response holds the slot that they wait for', async () => {
    const { url } = await serve(ok);
    const { stdout } = await runScript(`
      const client = new MultiClient({ maxConcurrency: 1 });
      const nested = async (_request, next) => {
        const response = await next();
        await client.request('${url}');
        return response;
      };
      console.log(await (await client.extend({ interceptors: [nested] }).fetch('${url}')).text());`);
    expect(stdout).to.equal('ok\n');
  });

  it('may return a streamed response after a later send has timed out', async () => {
    const { url } = await serve(byPath({ '/spare': never }, answer(503, {}, 'busy')));
    const fallBack = async (request, next) => {
      const response = await next();
      return next({ ...request, url: `${url}/spare` }).catch(() => response);
    };
    const response = await newClient({ timeout: 400, interceptors: [fallBack] }).fetch(url);
    expect([response.status, await response.text()]).to.deep.equal([503, 'busy']);
  });

  it("do not use up a streamed response's timeout, which runs again once they have returned", async () => {
    const { url } = await serve((_request, response) => response.write('x'));
    const slow = async (_request, next) => (await Promise.all([next(), sleep(600)]))[0];
    const { body } = await newClient({ timeout: 500, interceptors: [slow] }).stream(url);
    expect((await rejection(text(body))).code).to.equal('TIMEOUT');
  });

  it('keep maxQueued and tryAdd true', async () => {
    const site = await serveHeld();
    const client = newClient({ maxConcurrency: 2, maxQueued: 1, interceptors: [passOn] });
    const queue = client.queue();
    expect(times(5, () => queue.tryAdd(site.url)).filter(Boolean)).to.have.length(2);
    const [waiting, refused] = [client.request(site.url), client.request(site.url)];
    await fails(refused, 'QUEUE_FULL');
    expect([waiting.state, client.counts]).to.deep.equal(['queued', { queued: 1, running: 2 }]);
  });

  for (const [face, bytesOf] of Object.entries(FACES)) {
    it(`may answer by themselves, or choose among responses, under ${face}`, async () => {
      const content = seededBytes(300_000);
      const site = await serve(
        byPath(
          { '/first': answer(200, {}, 'first') },
          answer(200, { 'content-encoding': 'gzip' }, gzipSync(content)),
        ),
      );
      const own = newClient({ interceptors: [() => ({ status: 200, headers: { a: 'b' }, body: content })] });
      expect((await bytesOf(own, site.url)).equals(content)).to.equal(true);
      expect(site.seen).to.have.length(0);
      const choosing = async (request, next) =>
        (await Promise.all([next({ ...request, url: `${site.url}/first` }), next()]))[1];
      const copying = async (_request, next) => ({ ...(await next()), headers: { 'x-new': '1' } });
      const client = newClient({ maxConcurrency: 1, interceptors: [copying, choosing] });
      expect((await bytesOf(client, site.url)).equals(content)).to.equal(true);
      await client.idle();
      expect(client.limitsOf(site.host).running).to.equal(0);
    });

    it(`may change a response in place, under ${face}`, async () => {
      const { url } = await serve(
        byPath(
          { '/missing': answer(404, {}, 'missing') },
          answer(200, { 'content-encoding': 'gzip' }, gzipSync('packed')),
        ),
      );
      const textAfter = async (change, path = '/') => {
        const interceptors = [(_request, next) => next().then((response) => (change(response), response))];
        return String(await bytesOf(newClient({ failOnStatus: true, interceptors }), url + path));
      };
      expect(await textAfter((response) => delete response.headers['content-encoding'])).to.equal('packed');
      expect(await textAfter((response) => (response.body = Buffer.from('mine')))).to.equal('mine');
      expect(await textAfter((response) => (response.status = 200), '/missing')).to.equal('missing');
    });
  }

  it("cannot answer with another request's streamed response, whose body is gone", async () => {
    const { url } = await serve(ok);
    let kept;
    const client = newClient({ interceptors: [(_request, next) => (kept ??= next())] });
    expect(await (await client.fetch(url)).text()).to.equal('ok');
    await fails(client.request(url), 'HOOK_FAILED', 'streamed');
  });

  it("may keep another interceptor's answer, which streaming does not empty", async () => {
    let kept;
    const keeping = (_request, next) => (kept ??= next());
    const client = newClient({ interceptors: [keeping, () => ({ status: 200, body: 'own' })] });
    const url = await deadUrl();
    expect(await (await client.fetch(url)).text()).to.equal('own');
    expect(await (await client.fetch(url)).text()).to.equal('own');
  });

  it('leave no trace of a later response on the one that they return', async () => {
    const { url } = await serve(
      byPath({
        '/': answer(302, { location: '/open' }),
        '/open': (_request, response) => response.write('x'),
      }),
    );
    const first = async (request, next) => {
      const response = await next();
      await next({ ...request, url: `${url}/other` });
      return response;
    };
    const client = newClient({ interceptors: [first] });
    const response = await client.fetch(url);
    const reading = rejection(response.text());
    client.cancelAll();
    expect([response.redirected, (await reading).response.url]).to.deep.equal([true, `${url}/open`]);
  });

  it('write nothing before they have returned, and let a cut download continue afterwards', async () => {
    const headers = { etag: '"a"', 'content-length': 4 };
    const site = await serve(
      inTurn(
        (request, response) => response.writeHead(200, headers).write('ab', () => request.socket.end()),
        answer(206, { etag: '"a"', 'content-range': 'bytes 2-3/4' }, 'cd'),
      ),
    );
    const folder = tempFolder();
    const looking = async (_request, next) => {
      const response = await next();
      await sleep(20);
      expect(readdirSync(folder)).to.deep.equal([]);
      return response;
    };
    const saveTo = join(folder, 'file');
    await newClient().request(site.url, { saveTo, retry: { delay: 0 }, interceptors: [looking] });
    expect([existsSync(saveTo), readFileSync(saveTo, 'utf8')]).to.deep.equal([true, 'abcd']);
  });

  it('give the response that failOnStatus and the events see', async () => {
    const { url } = await serve(answer(404));
    const client = newClient({ failOnStatus: true });
    const events = record(client, ['response', 'error']);
    const mending = async (_request, next) =>
      (await next()).status === 404 ? { status: 200, body: '[]' } : {};
    const { response } = await client.request(url, { interceptors: [mending] });
    expect([response.json(), response.source, response.url]).to.deep.equal([[], 'interceptor', `${url}/`]);
    const error = await fails(
      client.request(url, { interceptors: [() => new Response('no', { status: 500 })] }),
      'HTTP_STATUS',
    );
    expect([error.response.text(), events]).to.deep.equal(['no', ['response', 'error']]);
  });

  it("pass on the request's own error, and any other as HOOK_FAILED", async () => {
    const url = await deadUrl();
    const client = newClient();
    const send = (interceptor) => client.request(url, { interceptors: [passOn, interceptor] });
    await fails(send(passOn), 'CONNECT_FAILED');
    expect(
      await textOf(send((_request, next) => next().catch(({ code }) => ({ status: 200, body: code })))),
    ).to.equal('CONNECT_FAILED');
    await fails(
      send(() => expect.fail('mine')),
      'HOOK_FAILED',
      'mine',
    );
    await fails(
      send(() => client.request(url)),
      'HOOK_FAILED',
      'an interceptor failed',
    );
    for (const [result, name] of [
      [undefined, 'returns'],
      [{ status: '200' }, 'status'],
      [{ status: 200, body: {} }, 'body'],
    ])
      await fails(
        send(() => result),
        'HOOK_FAILED',
        name,
      );
    expect(() => new MultiClient({ interceptors: passOn })).to.throw(TypeError, 'interceptors');
  });

  it('are left at once by a cancel, and nothing that they began outlives the request', async () => {
    const site = await serve(never);
    const client = newClient();
    let later;
    const handle = client.request(site.url, {
      interceptors: [(_request, next) => new Promise(() => (later = next))],
    });
    await until(() => later);
    handle.cancel();
    await fails(handle, 'CANCELLED');
    expect((await rejection(later())).code).to.equal('CANCELLED');
    const racing = async (_request, next) => (
      void next(),
      await until(() => site.seen.length),
      { status: 200 }
    );
    await client.request(site.url, { interceptors: [racing] });
    await until(() => site.sockets.size === 0);
    expect(site.seen).to.have.length(1);
  });

  it('that answer without I/O starve no timer', async () => {
    const { stdout } = await runScript(`
      const client = new MultiClient({ interceptors: [() => ({ status: 200 })] });
      let rang = false;
      setTimeout(() => (rang = true), 5);
      while (!rang) await client.request('http://127.0.0.1:9/');
      console.log('rang');`);
    expect(stdout).to.equal('rang\n');
  });
});

describe('a hook that judges a streamed error', () => {
  const content = Buffer.concat([Buffer.from('try again'), seededBytes(200_000)]);

  for (const face of ['stream', 'fetch', 'sink']) {
    it(`sees its first 64 KiB under ${face}, and the caller gets every byte`, async () => {
      for (const handler of [
        answer(400, {}, content),
        answer(400, { 'content-encoding': 'gzip' }, gzipSync(content)),
      ]) {
        const { url } = await serve(handler);
        const seen = [];
        const look = ({ body }) =>
          seen.push(
            body.length > 60_000 && body.equals(content.subarray(0, body.length)) && body.length <= 65_536,
          );
        const when = ({ response, attempt }) => (look(response), attempt === 1);
        const interceptors = [
          async (_request, next) => next().then((response) => (look(response), response)),
        ];
        const bytes = await FACES[face](newClient({ retry: { when, delay: 0 }, interceptors }), url);
        expect([bytes.equals(content), seen]).to.deep.equal([true, [true, true, true]]);
      }
    });
  }

  it('waits a second at most for it, and is not asked about its own throw', async () => {
    const { url } = await serve((_request, response) => response.writeHead(400).write('start'));
    const seen = [];
    const when = ({ response }) => (seen.push(response.text()), expect.fail('mine'));
    const error = await rejection(newClient({ retry: { when } }).fetch(url));
    expect([error.cause.code, seen]).to.deep.equal(['HOOK_FAILED', ['start']]);
  });
});
