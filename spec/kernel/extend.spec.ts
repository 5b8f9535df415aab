import { expect } from 'chai';
import { text } from 'node:stream/consumers';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { MockAgent } from 'undici';
import { Api, apiListener } from '../../src/api/index.js';
import { fails, jsonOf, newClient, record, rejection, until } from '../support/client.js';
import { answer, byPath, echo, serve, serveHeld } from '../support/servers.js';

describe('extend', () => {
  it('passes no secret on to a layer with another origin', async () => {
    const [one, other] = [await serve(), await serve()];
    const service = newClient().extend({ baseUrl: one.url, headers: { 'private-token': 'SECRET' } });
    const client = newClient({ baseUrl: one.url, auth: { bearer: 'SECRET' }, headers: { cookie: 'SECRET' } });
    await service.request('x', { baseUrl: other.url });
    for (const parent of [service, client]) await parent.extend({ baseUrl: other.url }).request('x');
    expect(other.seen.map(({ rawHeaders }) => rawHeaders.join().includes('SECRET'))).to.deep.equal([
      false,
      false,
      false,
    ]);
  });

  it('sends the user info of its baseUrl', async () => {
    const site = await serve();
    await newClient()
      .extend({ baseUrl: `http://a:b@${site.host}/` })
      .request('x');
    expect(site.seen[0].headers.authorization).to.equal(`Basic ${btoa('a:b')}`);
  });

  it('lays defaults over the last layer, for every way of sending', async () => {
    const { url } = await serve(echo);
    const client = newClient({ headers: { a: 'client', b: 'client' } });
    const service = client
      .extend({ baseUrl: `${url}/v1/`, headers: { b: 'service' } })
      .extend({ baseUrl: 'notes/', headers: { c: 'child' } });
    const queue = service.queue();
    queue.add('1');
    const seen = [
      await jsonOf(service.request('1')),
      (await service.all(['1']))[0].response.json(),
      (await service.allSettled(['1'], { timeout: 9000 }))[0].response.json(),
      (await service.each(['1']).next()).value.response.json(),
      (await queue.next()).response.json(),
      JSON.parse(await text((await service.stream('1')).body)),
      await (await service.fetch.call(undefined, '1')).json(),
    ];
    for (const request of seen)
      expect({ url: request.url, ...request.headers }).to.include({
        url: '/v1/notes/1',
        a: 'client',
        b: 'service',
        c: 'child',
      });
    expect((await jsonOf(client.request(url))).headers)
      .to.include({ b: 'client' })
      .and.not.have.property('c');
  });

  it("shares the client's limits, connections, events and closing", async () => {
    const site = await serveHeld();
    const client = newClient({ maxConcurrency: 1 });
    const events = record(client, ['response']);
    const services = [1, 2].map(() => client.extend({ baseUrl: site.url }));
    const handles = services.map((service) => service.request('/'));
    expect(client.counts).to.deep.equal({ running: 1, queued: 1 });
    await until(() => (site.release(), events.length === 2));
    expect((await handles[1]).stats.reusedConnection).to.equal(true);
    await client.close();
    await fails(services[0].request('/'), 'CLIENT_CLOSED');
  });

  it('is not kept by the client, nor are its defaults', async () => {
    const { url } = await serve();
    const client = newClient();
    const use = async () => {
      const bearer = () => 'token';
      const service = client.extend({ baseUrl: url, auth: { bearer } });
      await service.request('/');
      return [new WeakRef(service), new WeakRef(bearer)];
    };
    const kept = await use();
    await client.request(url);
    await until(async () => (await nextTurn(), gc(), kept.every((reference) => !reference.deref())));
  });

  it('names an option that it cannot take', () => {
    for (const [defaults, message] of [
      [{ maxConcurrency: 1 }, 'maxConcurrency is an option of the client'],
      [{ json: 1 }, 'json is an option of a request'],
      [{ timout: 1 }, 'timout'],
      [{ baseUrl: 'relative/' }, 'baseUrl'],
      [{ sameOrigin: 1 }, 'sameOrigin'],
      [{ responseBody: 'none' }, 'responseBody'],
      [{ socketPath: '' }, 'socketPath'],
      [{ localAddress: 'localhost' }, 'localAddress'],
      [{ socketPath: '/a', proxy: 'b' }, 'socketPath cannot be used with proxy'],
      [{ socketPath: '/a', allowAddress: () => true }, 'socketPath cannot be used with allowAddress'],
      [{ auth: 'SECRET' }, 'auth'],
      [{ auth: { token: 'SECRET' } }, 'token'],
      [{ auth: { bearer: undefined } }, 'auth.bearer'],
      [{ auth: { bearer: 'SECRET\r\na: b' } }, 'auth.bearer'],
      [{ auth: { username: 'a:SECRET' } }, 'auth.username'],
      [{ auth: { username: 'a', password: 1 } }, 'auth.password'],
      [{ auth: { username: 'a', bearer: 'SECRET' } }, 'not both'],
      [undefined, 'defaults'],
    ]) {
      expect(() => newClient().extend(defaults), message)
        .to.throw(TypeError, message)
        .with.property('message')
        .not.include('SECRET');
    }
    expect(() => newClient({ dispatcher: new MockAgent() }).extend({ socketPath: '/a' })).to.throw(
      'dispatcher',
    );
  });

  it('serves an Api', async () => {
    const { url } = await serve(apiListener({ ping: () => 'pong' }, { token: 'token' }));
    const client = newClient().extend({ baseUrl: url, auth: { bearer: 'token' }, responseBody: 'drop' });
    expect(await new Api({ serverUrl: '/', client }).send('ping')).to.equal('pong');
  });
});

describe("a service's credentials", () => {
  const SECRETS = { auth: { bearer: 'SECRET' }, headers: { 'Private-Token': 'SECRET', accept: 'a/b' } };

  it('go to no other origin that a path names', async () => {
    const [own, other] = [await serve(), await serve()];
    const service = newClient().extend({ baseUrl: own.url, ...SECRETS });
    await newClient().request(other.url);
    const { host } = other;
    for (const path of [
      `//${host}/x`,
      `\\\\${host}\\x`,
      `/\\${host}`,
      `/\t/${host}`,
      `${other.url}/`,
      `${own.url}@${host}/`,
      `https://${own.host}`,
    ]) {
      await fails(service.request(path), 'INVALID_REQUEST', 'sameOrigin');
      expect((await rejection(service.fetch(path))).cause.code).to.equal('INVALID_REQUEST');
    }
    await fails(service.request(new Request(other.url)), 'INVALID_REQUEST', 'sameOrigin');
    await fails(newClient().request(own.url, { sameOrigin: true }), 'INVALID_REQUEST', 'baseUrl');
    await service.request(`${own.url}/x`);
    expect([own.seen.length, other.seen.length]).to.deep.equal([1, 1]);
  });

  it('do not follow a redirect to another origin, nor back from it', async () => {
    const own = await serve(
      byPath({ '/away': (_request, response) => response.writeHead(307, { location: other.url }).end() }),
    );
    const other = await serve(answer(302, { location: own.url }));
    for (const auth of [SECRETS.auth, { bearer: () => 'SECRET' }, { username: 'a' }]) {
      await newClient()
        .extend({ baseUrl: own.url, ...SECRETS, auth })
        .request('/away');
      expect(own.seen.at(-2).headers).to.include.keys('authorization', 'private-token');
      for (const { headers } of [other.seen.at(-1), own.seen.at(-1)]) {
        expect(headers).to.include({ accept: 'a/b' }).and.not.have.any.keys('authorization', 'private-token');
      }
    }
  });

  it('are not inherited by a layer for another service', async () => {
    const [own, other] = [await serve(echo), await serve(echo)];
    const service = newClient().extend({
      baseUrl: own.url,
      auth: SECRETS.auth,
      headers: { cookie: 'a=SECRET' },
    });
    for (const handle of [
      service.extend({ baseUrl: other.url }).request('/'),
      service.request('/', { baseUrl: other.url }),
    ]) {
      expect((await jsonOf(handle)).headers).not.to.have.any.keys('authorization', 'cookie');
    }
    expect((await jsonOf(service.extend({ baseUrl: 'v2/' }).request('/'))).headers).to.include.keys(
      'authorization',
      'cookie',
    );
  });

  it('survive the step up to https, on default ports alone', async () => {
    for (const [from, to, kept] of [
      ['http://a.test', 'https://a.test', true],
      ['https://a.test', 'http://a.test', false],
      ['http://a.test:81', 'https://a.test:81', false],
      ['http://a.test', 'https://a.test:444', false],
      ['http://a.test', 'https://b.a.test', false],
    ]) {
      for (const auth of [SECRETS.auth, { bearer: () => 'SECRET' }]) {
        const dispatcher = new MockAgent();
        dispatcher.disableNetConnect();
        dispatcher
          .get(from)
          .intercept({ path: '/' })
          .reply(301, '', { headers: { location: to } });
        dispatcher
          .get(to)
          .intercept({ path: '/' })
          .reply(200, ({ headers }) => headers);
        const seen = await jsonOf(
          newClient({ dispatcher }).request(from, { auth, headers: { cookie: 'a=1' } }),
        );
        expect(['authorization' in seen, 'cookie' in seen], `${from} to ${to}`).to.deep.equal([kept, kept]);
      }
    }
  });
});
