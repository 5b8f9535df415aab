import { expect } from 'chai';
import { AsyncLocalStorage } from 'node:async_hooks';
import { PassThrough, Writable } from 'node:stream';
import { newClient } from '../support/client.js';
import { answer, byPath, echo, inTurn, serve } from '../support/servers.js';

describe("the caller's async context", () => {
  const user = new AsyncLocalStorage();
  const USERS = ['a', 'b', 'c'];
  afterEach(() => user.disable());

  it("is seen by each of a request's functions, though it waited and shares a connection", async () => {
    const paths = USERS.map((name) => [`/${name}`, inTurn(answer(503), answer(307, { location: '/' }))]);
    const { url } = await serve(byPath(Object.fromEntries(paths)));
    const client = newClient({ maxConcurrency: 1 });
    const seen = new Set();
    const send = (name) => {
      const spy = (what, make) => () => (seen.add(`${what} ${user.getStore() === name}`), make?.());
      return client.request(`${url}/${name}`, {
        method: 'PUT',
        beforeSend: spy('beforeSend'),
        allowAddress: spy('allowAddress', () => true),
        onProgress: spy('onProgress'),
        body: spy('body', () => 'x'),
        sink: spy('sink', () => new PassThrough().resume()),
        retry: { when: spy('when'), delay: spy('delay', () => 0) },
      });
    };
    await Promise.all(USERS.map((name) => user.run(name, send, name)));
    const all = 'beforeSend allowAddress onProgress body sink when delay'.split(' ');
    expect([...seen]).to.have.members(all.map((what) => `${what} true`));
  });

  it("is seen by the client's own hook, for every input of each", async () => {
    const { url } = await serve(echo);
    const client = newClient({ beforeSend: ({ headers }) => void (headers.user = user.getStore()) });
    const sendAll = async () => {
      let sent = '';
      for await (const { response } of client.each([url, url, url], { window: 1 }))
        sent += response.json().headers.user;
      return sent;
    };
    expect(await Promise.all(USERS.map((name) => user.run(name, sendAll)))).to.deep.equal([
      'aaa',
      'bbb',
      'ccc',
    ]);
  });

  it('is seen by every listener, the jar, and the streams on either side', async () => {
    const paths = USERS.map((name) => [
      `/${name}`,
      inTurn(answer(503), answer(307, { location: '/', 'set-cookie': 'a=1' })),
    ]);
    const { url } = await serve(byPath(Object.fromEntries(paths)));
    const client = newClient({ maxConcurrency: 1 });
    const seen = new Set();
    const note = (what, name) => void seen.add(`${what} ${user.getStore() === name}`);
    const events = ['start', 'retry', 'redirect', 'progress', 'response', 'error', 'cancel'];
    for (const event of events) client.on(event, ({ request }) => note(event, request.context));
    const send = (name) => [
      client.request(`${url}/${name}`, {
        context: name,
        method: 'PUT',
        retry: { delay: 0 },
        cookieJar: { getCookieString: () => note('jar', name) ?? '', setCookie: () => note('jar', name) },
        body: async function* () {
          for (const chunk of 'ab') yield note('body', name) ?? chunk;
        },
        sink: new Writable({
          write: (_chunk, _encoding, done) => done(note('sink', name)),
          final: (done) => done(note('sink', name)),
        }),
      }),
      client.request('not a URL', { context: name }),
      client.request(url, { context: name }),
    ];
    for (const name of USERS) user.run(name, send, name).at(-1).cancel();
    await client.idle();
    expect([...seen]).to.have.members([...events, 'jar', 'body', 'sink'].map((what) => `${what} true`));
  });
});
