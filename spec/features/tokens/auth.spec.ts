import { expect } from 'chai';
import { Readable } from 'node:stream';
import { mock } from 'node:test';
import { runScript } from '../../support/child.js';
import { fails, jsonOf, newClient, textOf, times, until } from '../../support/client.js';
import { afterTest } from '../../support/hooks.js';
import { answer, byPath, echo, serve } from '../../support/servers.js';

/** Takes only the token `valid`. `/token` gives that out, and `/held` waits for the test to judge it. */
async function serveGuarded() {
  const state = { valid: 't1', held: [] };
  const judge = (request, response) =>
    response.writeHead(request.headers.authorization === `Bearer ${state.valid}` ? 200 : 401).end('answer');
  const routes = {
    '/token': (_request, response) => response.end(state.valid),
    '/held': (...pair) => state.held.push(() => judge(...pair)),
  };
  return Object.assign(state, await serve(byPath(routes, judge)));
}

/** A token function that the test settles. */
function manual() {
  const calls = [];
  return { calls, bearer: () => new Promise((resolve, reject) => calls.push({ resolve, reject })) };
}

describe('auth', () => {
  it('lets in the request for a token, though those that wait for it fill the queue', async () => {
    const site = await serveGuarded();
    const bearer = () => textOf(client.request('/token', { auth: false }));
    const client = newClient({ baseUrl: site.url, maxQueued: 2, maxConcurrency: 1, auth: { bearer } });
    const busy = client.request('/held', { auth: false });
    const waiting = times(2, () => client.request('/'));
    await until(() => site.held.length === 1);
    site.held[0]();
    expect((await Promise.all([busy, ...waiting])).map(({ response }) => response.status)).to.deep.equal([
      401, 200, 200,
    ]);
  });

  it('is sent as Basic or Bearer, and the nearest credentials win', async () => {
    const { url } = await serve(echo);
    const sent = async (defaults, options, target = url) =>
      (await jsonOf(newClient(defaults).request(target, options))).headers.authorization;
    const auth = { bearer: 'token\n' };
    const headers = { Authorization: 'own' };
    expect(await sent({ auth: { username: 'é', password: 'a:b' } })).to.equal(
      `Basic ${Buffer.from('é:a:b').toString('base64')}`,
    );
    expect([await sent({ auth }), await sent({ headers }, { auth })]).to.deep.equal([
      'Bearer token',
      'Bearer token',
    ]);
    expect([await sent({ auth }, { headers }), await sent({ headers }, { headers, auth })]).to.deep.equal([
      'own',
      'own',
    ]);
    expect(await sent({ auth: { bearer: () => expect.fail('not needed') } }, { headers })).to.equal('own');
    expect(await sent({ auth }, {}, url.replace('//', '//a:b@'))).to.equal('Basic YTpi');
    expect(await sent({ auth }, { auth: false })).to.equal(undefined);
  });
});

describe('a token function', () => {
  it('is called once, and once more however many requests find its token expired', async () => {
    const site = await serveGuarded();
    let calls = 0;
    const bearer = () => (calls++, textOf(client.request('/token', { auth: false })));
    const client = newClient({ baseUrl: site.url, auth: { bearer }, maxConcurrency: 100 });
    const send = (path) =>
      client.all(
        times(100, () => path),
        { body: 'x' },
      );
    await send('/');
    const batch = send('/held');
    await until(() => site.held.length === 100);
    site.valid = 't2';
    const late = site.held.pop();
    await until(
      () => (
        site.held.splice(0).forEach((judge) => judge()),
        client.counts.running + client.counts.queued === 1
      ),
    );
    late();
    await until(() => site.held.length === 1);
    site.held.pop()();
    expect((await batch).map(({ response }) => response.status)).to.deep.equal(times(100, () => 200));
    expect([calls, site.seen.filter(({ url }) => url === '/held').length]).to.deep.equal([2, 200]);
  });

  it('has each request resent once at most, retries or not', async () => {
    const site = await serve(answer(401));
    let calls = 0;
    const client = newClient({ auth: { bearer: () => `t${++calls}` } });
    const results = await client.all(times(20, () => site.url));
    expect([results[0].response.status, site.seen.length, calls]).to.deep.equal([401, 40, 2]);
    await client.request(site.url, { retry: { limit: 2, statuses: [401], delay: 0 } });
    expect(site.seen.length).to.equal(44);
  });

  it('is waited for without a slot or a share of the rate, and a cancel harms no other', async () => {
    const site = await serveGuarded();
    const { calls, bearer } = manual();
    const client = newClient({
      baseUrl: site.url,
      maxConcurrency: 1,
      rateLimit: { requests: 3, interval: 60_000 },
    });
    const handles = times(3, () => client.request('/', { auth: { bearer } }));
    await client.request('/token');
    expect([calls.length, client.counts]).to.deep.equal([1, { queued: 3, running: 0 }]);
    handles[0].cancel();
    await fails(handles.shift(), 'CANCELLED');
    calls[0].resolve('t1');
    expect((await Promise.all(handles)).map(({ response }) => response.status)).to.deep.equal([200, 200]);
  });

  it('that fails fails those who wait, and is called again for the next request', async () => {
    const site = await serveGuarded();
    const answers = [() => Promise.reject(new Error('no login')), () => ({ token: 'SECRET' }), () => 't1'];
    const client = newClient({ baseUrl: site.url, auth: { bearer: () => answers.shift()() } });
    await Promise.all(times(3, () => fails(client.request('/'), 'HOOK_FAILED', 'no login')));
    await fails(client.request('/'), 'HOOK_FAILED', 'must be a token');
    expect((await client.request('/')).response.status).to.equal(200);
  });

  it('that hangs is called again, and its late token displaces no newer one', async () => {
    const site = await serveGuarded();
    const { calls, bearer } = manual();
    mock.timers.enable({ apis: ['setTimeout', 'Date'] });
    afterTest(() => mock.timers.reset());
    const client = newClient({ baseUrl: site.url, auth: { bearer } });
    const called = async (count) => {
      while (calls.length < count) await new Promise(setImmediate);
    };
    const first = client.request('/');
    await called(1);
    mock.timers.tick(61_000);
    client.request('/');
    await called(2);
    calls[1].resolve('t1');
    await Promise.all([first, client.idle()]);
    site.valid = 't2';
    const last = client.request('/');
    await called(3);
    calls[0].resolve('t0');
    calls[2].resolve('t2');
    expect((await last).response.status).to.equal(200);
  });

  it('leaves a one-shot body its 401, and gives the next request a new token', async () => {
    const site = await serveGuarded();
    let calls = 0;
    const client = newClient({ baseUrl: site.url, auth: { bearer: () => `t${calls++}` } });
    const { response } = await client.request('/', { body: Readable.from(['x']) });
    expect([response.status, response.text()]).to.deep.equal([401, 'answer']);
    expect([(await client.request('/')).response.status, site.seen.length]).to.deep.equal([200, 2]);
  });

  it('may use a client that is closing, and is told if it would wait for itself', async () => {
    const site = await serveGuarded();
    const client = newClient({
      baseUrl: site.url,
      auth: { bearer: () => textOf(client.request('/token', { auth: false })) },
    });
    const handle = client.request('/');
    await client.close();
    expect((await handle).response.status).to.equal(200);
    const circular = newClient({
      baseUrl: site.url,
      auth: { bearer: () => textOf(circular.request('/token')) },
    });
    await fails(circular.request('/'), 'HOOK_FAILED', 'auth: false');
  });

  it('has its tokens left out of messages and the debug log', async () => {
    const { url } = await serve(answer(401));
    const { stdout, stderr } = await runScript(`
      const client = new MultiClient({ debug: true, failOnStatus: true, auth: { bearer: () => 'SECRET' } });
      console.log(client, client.extend({ auth: { bearer: 'SECRET' } }), await client.request('${url}').catch((error) => error));`);
    expect(stdout + stderr)
      .to.include('new token')
      .and.include('401')
      .and.not.include('SECRET');
  });
});
