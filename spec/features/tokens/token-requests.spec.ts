import { expect } from 'chai';
import { setImmediate as turn } from 'node:timers/promises';
import { fails, newClient, textOf, times, until } from '../../support/client.js';
import { answer, byPath, ok, serve } from '../../support/servers.js';

describe('a token function that uses the same client', () => {
  it('fails if it forgets auth: false, also after an await', async () => {
    const { url } = await serve();
    const bearer = async () => (await turn(), textOf(client.request(url)));
    const client = newClient({ auth: { bearer } });
    await fails(client.request(url), 'HOOK_FAILED', 'auth: false');
  });

  it("is not mistaken for what its request's listeners send", async () => {
    const { url } = await serve();
    const client = newClient({ auth: { bearer: () => textOf(client.request(url, { auth: false })) } });
    let second;
    client.once('response', () => (second = client.request(url)));
    await client.request(url);
    expect(await textOf(second)).to.equal('ok');
  });

  it('passes maxQueued', async () => {
    let tokens = 0;
    const site = await serve(
      byPath({ '/token': (_request, response) => response.end(`t${++tokens}`) }, (request, response) =>
        (request.headers.authorization === 'Bearer t1' ? answer(401) : ok)(request, response),
      ),
    );
    const client = newClient({ baseUrl: site.url, maxQueued: 5, rateLimit: { requests: 1, interval: 10 } });
    const api = client.extend({ auth: { bearer: () => textOf(client.request('/token')) } });
    const results = await api.all(times(5, () => '/'));
    expect([results.map(({ response }) => response.status), tokens]).to.deep.equal([times(5, () => 200), 2]);
  });

  for (const ending of ['close', 'destroy']) {
    it(`opens no way for other requests past ${ending}()`, async () => {
      const site = await serve(byPath({ '/a': () => {} }, ok));
      const client = newClient({ baseUrl: site.url });
      let give;
      const waiting = client.request('/', {
        auth: { bearer: () => new Promise((resolve) => (give = resolve)) },
      });
      const outcomes = client.each(['/a', '/b'], { window: 1 });
      const first = outcomes.next();
      await until(() => give && site.seen.length === 1);
      const ended = client[ending]();
      await fails(client.request('/c'), 'CLIENT_CLOSED');
      site.seen[0].socket.destroy();
      await first;
      expect((await outcomes.next()).value.error.code).to.equal('CLIENT_CLOSED');
      give('token');
      await Promise.allSettled([waiting, ended]);
      expect(site.seen.map(({ url }) => url)).to.deep.equal(ending === 'close' ? ['/a', '/'] : ['/a']);
    });
  }
});
