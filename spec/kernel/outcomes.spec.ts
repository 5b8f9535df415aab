import { expect } from 'chai';
import { once } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { inspect } from 'node:util';
import { runScript } from '../support/child.js';
import { fails, newClient, record, times } from '../support/client.js';
import { seededRandom } from '../support/random.js';
import { answer, byPath, deadUrl, hangUp, never, ok, serve } from '../support/servers.js';

describe('the outcome of a request', () => {
  it('reaches whoever awaits it before idle() resolves, also as a failure', async () => {
    const client = newClient();
    const handle = client.request((await serve(hangUp)).url);
    const order = [];
    void (async () => {
      try {
        await handle;
      } catch {
        order.push('failure');
      }
    })();
    await client.idle();
    expect([...order, 'idle']).to.deep.equal(['failure', 'idle']);
  });

  for (const [what, options] of Object.entries({
    'a hook': { beforeSend: () => JSON.parse('') },
    'the guard': { allowAddress: () => false },
    'a wrong length': { body: 'a', headers: { 'content-length': 2 } },
  })) {
    it(`lets timers run when it fails without I/O and is sent again each time: ${what}`, async () => {
      const client = newClient();
      let rang = false;
      let failures = 0;
      setTimeout(() => (rang = true), 1);
      const send = () => client.request('http://127.0.0.1:1', options);
      client.on('error', () => ++failures < 20_000 && !rang && send());
      send();
      await client.idle();
      expect(failures).to.be.within(1, 19_999);
    });
  }

  it('is one object for the event and the promise', async () => {
    const site = await serve(answer(404, { 'X-Name': 'a', 'set-cookie': 'a=1', vary: ['a', 'b'] }, 'gone'));
    const client = newClient();
    const handle = client.request(`${site.url}/a?b#c`);
    const [event] = await once(client, 'response');
    expect(await handle.promise).to.equal(event);
    expect(await handle).to.equal(event);
    expect(handle.state).to.equal('done');
    expect(event.request)
      .to.equal(handle.request)
      .and.deep.equal({ url: `${site.url}/a?b#c` });
    const url = `${site.url}/a?b`;
    expect(event.response).to.include({
      status: 404,
      statusText: 'Not Found',
      ok: false,
      url,
      httpVersion: '1.1',
    });
    expect(event.response.headers).to.deep.include({ 'x-name': 'a', 'set-cookie': ['a=1'], vary: 'a, b' });
    expect(event.response.body).to.deep.equal(Buffer.from('gone'));
  });

  it("carries the caller's own object, unchanged, when that was the only argument", async () => {
    const { url } = await serve();
    const client = newClient();
    const own = Object.freeze({ url, context: { id: 1 }, headers: Object.freeze({ a: 'b' }) });
    const web = new Request(url);
    expect((await client.request(own)).request).to.equal(own);
    expect((await client.request(web)).request).to.equal(web);
    expect((await client.request(url, { context: 2 })).request).to.deep.equal({ url, context: 2 });
    expect((await client.request(own, { timeout: 9000 })).request).to.deep.equal({ ...own, timeout: 9000 });
  });

  it('comes exactly once, and the promise agrees, whatever happens and whenever it is cancelled', async () => {
    const redirect = answer(302, { location: '/ok' });
    const site = await serve(byPath({ '/ok': ok, '/drop': hangUp, '/slow': never, '/moved': redirect }));
    const urls = [
      ...['ok', 'drop', 'slow', 'moved'].map((path) => `${site.url}/${path}`),
      await deadUrl(),
      'no url',
    ];
    const client = newClient({ maxConcurrency: 20 });
    const random = seededRandom(1);
    const events = times(600, () => []);
    for (const name of ['response', 'error', 'cancel']) {
      client.on(name, (payload) => events[payload.request.context].push([name, payload]));
    }
    const handles = times(events.length, (context) => {
      const url = urls[Math.floor(random() * urls.length)];
      const handle = client.request(url, { context, timeout: url.endsWith('slow') ? 20 : 0 });
      if (random() < 0.1) handle.cancel();
      else if (random() < 0.4) setTimeout(() => handle.cancel(), random() * 200);
      return handle;
    });
    const settled = await Promise.allSettled(handles);
    await client.close();
    const nameOf = { done: 'response', failed: 'error', cancelled: 'cancel' };
    for (const [index, { value, reason }] of settled.entries()) {
      expect(events[index]).to.have.length(1);
      expect(events[index][0]).to.have.ordered.members([nameOf[handles[index].state], value ?? reason]);
    }
    expect(new Set(handles.map((handle) => handle.state))).to.have.all.keys('done', 'failed', 'cancelled');
    expect(client.counts).to.deep.equal({ queued: 0, running: 0 });
  });

  it('is never emitted before request() returns', async () => {
    const { url } = await serve(never);
    const client = newClient({ maxConcurrency: 1, maxQueued: 1 });
    const events = record(client, ['start', 'error', 'cancel', 'idle']);
    client.request('no url');
    client.request(url, { signal: AbortSignal.abort() });
    times(2, () => client.request(url, { replaces: 'key' }));
    times(2, () => client.request(url));
    expect(events).to.deep.equal([]);
    await nextTurn();
    expect(events).to.have.members(['error', 'cancel', 'cancel', 'start', 'error']);
  });

  it('can be had from a promise that is asked for afterwards', async () => {
    const client = newClient();
    const [good, bad] = [client.request((await serve()).url), client.request(await deadUrl())];
    await client.idle();
    expect((await good.finally(() => {})).response.status).to.equal(200);
    expect(await bad.catch((error) => error.code)).to.equal('CONNECT_FAILED');
    expect(good.promise).to.equal(good.promise);
  });

  it('causes no unhandled rejection where no promise was asked for', async () => {
    const result = await runScript(`
      const client = new MultiClient();
      client.request('no url');
      client.request('${await deadUrl()}');
      client.request('${await deadUrl()}').cancel();
      client.on('idle', () => console.log('idle'));`);
    expect(result).to.deep.equal({ code: 0, stdout: 'idle\n', stderr: '' });
  });

  it('survives listeners that throw, whose errors surface as uncaught exceptions', async () => {
    const site = await serve(byPath({ '/moved': answer(302, { location: '/' }) }, ok));
    const { stdout } = await runScript(`
      const uncaught = new Set();
      process.on('uncaughtException', (error) => uncaught.add(error.message));
      const client = new MultiClient({ maxConcurrency: 1 });
      for (const name of ['start', 'redirect', 'progress', 'response', 'error', 'cancel', 'idle']) {
        client.on(name, () => { throw new Error(name); });
      }
      const handles = ['${site.url}/moved', 'no url', '${site.url}', '${site.url}'].map((url) => client.request(url));
      handles[2].cancel();
      process.on('exit', () => console.log(handles.map((handle) => handle.state).join(), [...uncaught].sort().join()));`);
    expect(stdout).to.equal(
      'done,failed,cancelled,done cancel,error,idle,progress,redirect,response,start\n',
    );
  });

  it('is HTTP_STATUS from 400 up with failOnStatus, and still has the response', async () => {
    const site = await serve(byPath({ '/399': answer(399), '/400': answer(400, {}, 'why') }));
    const client = newClient({ failOnStatus: true });
    await client.request(`${site.url}/399`);
    const error = await fails(client.request(`${site.url}/400`), 'HTTP_STATUS', '400 (failOnStatus)');
    expect(error.response.text()).to.equal('why');
  });

  it('shows no credentials in a message, a logged error or a logged handle', async () => {
    const client = newClient({ headers: { authorization: 'SECRET' } });
    const url = (await deadUrl()).replace('//', '//user:SECRET@');
    const handles = [
      client.request(`${url}/path?token=SECRET`, { method: 'put', headers: { cookie: 'SECRET' } }),
      client.request('http://user:SECRET@exa mple/?token=SECRET'),
      client.request('http://user:SE/CR#ET@host/'),
      client.request('user:SECRET@host/'),
      client.request('/users?email=a@b&key=SECRET'),
      client.request('app://back?email=a@b&key=SECRET'),
      client.request(url, { tls: { passphrase: 7357 } }),
      client.fetch(url, { redirect: 'error' }),
      client.fetch(url, { headers: { authorization: 'SECRET\nx' } }),
      client.request(url, { headers: { authorization: 'SECRET\r\n' } }),
      client.request(url, { headers: { 'authorization: SECRET': '' } }),
      client.request(url, { proxy: url }),
      client.request(url, { proxy: 'http://user:SECRET@:bad' }),
    ];
    const errors = (await Promise.allSettled(handles)).map(({ reason }) => reason);
    expect(errors[0].message).to.match(/^PUT http:\/\/127\.0\.0\.1:\d+\/path: could not connect/);
    expect(JSON.stringify([errors, handles])).not.to.include('SECRET');
    expect(inspect([errors, handles], { depth: 9 })).not.to.match(/SECRET|SE\/CR|\b7357\b/);
  });
});
