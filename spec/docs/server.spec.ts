import axios from 'axios';
import { expect } from 'chai';
import { join } from 'node:path';
import { ROOT, startNode } from '../support/child.js';
import { newClient, rejection, textOf, times, until } from '../support/client.js';
import { afterTest } from '../support/hooks.js';
import { freePorts } from '../support/programs.js';
import { answer, byPath, echo, inTurn, never, serve } from '../support/servers.js';

describe('the page on servers', () => {
  it('has an example that degrades, counts, keeps its deadline and shuts down gracefully', async () => {
    const handlers = {
      users: answer(200, {}, '"a"'),
      orders: answer(200, {}, '[1]'),
      offers: answer(200, { 'cache-control': 'max-age=60' }, '[2]'),
    };
    const [users, orders, offers] = await Promise.all(
      Object.keys(handlers).map((name) => serve((...given) => handlers[name](...given))),
    );
    const [port] = await freePorts(1);
    const env = { USERS_URL: users.url, ORDERS_URL: orders.url, OFFERS_URL: offers.url, PORT: String(port) };
    const { child, ended } = startNode([join(ROOT, 'docs/examples/production-server.js')], { env });
    const client = newClient({ baseUrl: `http://127.0.0.1:${port}` });
    await until(() => client.request('/metrics').then(Boolean, () => false));
    const page = (ordered, offered) => JSON.stringify({ user: 'a', orders: ordered, offers: offered });

    expect(await textOf(client.request('/1'))).to.equal(page([1], [2]));
    handlers.offers = answer(500);
    for (const path of times(20, (index) => `/other${index}`))
      expect(await textOf(client.request(path))).to.equal(page([1], []));
    expect(await textOf(client.request('/1'))).to.equal(page([1], [2]));
    handlers.orders = never;
    expect((await client.request('/1')).response.status).to.equal(504);
    const metrics = await textOf(client.request('/metrics'));
    expect(metrics).to.include(`upstream_circuit_open{key="${offers.host}"} 1`);
    expect(metrics).to.include(
      `upstream_seconds_count{origin="${offers.url}",outcome="200",source="cache"} 2`,
    );

    handlers.users = (request, response) => (
      child.kill('SIGTERM'),
      setTimeout(answer(200, {}, '"a"'), 50, request, response)
    );
    handlers.orders = answer(200, {}, '[3]');
    expect(await textOf(client.request('/1'))).to.equal(page([3], [2]));
    expect(await ended).to.include({ code: 0, stderr: '' });
  });

  it('has a recipe for axios', async () => {
    const site = await serve(
      byPath(
        {
          '/flaky': inTurn(answer(503), answer(200, { 'cache-control': 'max-age=60' }, '[1]')),
          '/never': never,
          '/gone': answer(410),
        },
        echo,
      ),
    );
    const client = newClient({ retry: { delay: 0 }, cache: true });
    const api = axios.create({ adapter: 'fetch', env: { fetch: client.fetch } });
    expect([
      (await api.get(`${site.url}/flaky`)).data,
      (await api.get(`${site.url}/flaky`)).data,
      site.seen.length,
    ]).to.deep.equal([[1], [1], 2]);
    expect((await api.post(site.url, { a: 1 })).data).to.include({ method: 'POST', body: '{"a":1}' });
    expect((await rejection(api.get(`${site.url}/gone`))).response.status).to.equal(410);
    expect((await rejection(api.get(`${site.url}/never`, { timeout: 20 }))).code).to.equal('ETIMEDOUT');
    await client.idle();
  });

  it('has a recipe for the global fetch', async () => {
    const site = await serve(inTurn(answer(503), answer(200, { 'cache-control': 'max-age=60' }, 'ok')));
    const original = globalThis.fetch;
    afterTest(() => (globalThis.fetch = original));
    globalThis.fetch = newClient({ retry: { delay: 0 }, cache: true }).fetch;
    expect([
      await (await fetch(site.url)).text(),
      await (await fetch(site.url)).text(),
      site.seen.length,
    ]).to.deep.equal(['ok', 'ok', 2]);
  });
});
