import { expect } from 'chai';
import { once } from 'node:events';
import { newClient, times, until } from '../../support/client.js';
import { answer, never, serve, serveHeld } from '../../support/servers.js';

describe('limits and priority', () => {
  it('let a full host delay no other, and the per-host limit is live', async () => {
    const [stuck, healthy] = [await serve(never), await serve()];
    const client = newClient({ maxConcurrency: 5, maxConcurrencyPerHost: 2 });
    times(1000, () => client.request(stuck.url));
    await client.all(times(20, () => healthy.url));
    expect(client.counts).to.deep.equal({ queued: 998, running: 2 });
    client.maxConcurrencyPerHost = 4;
    await until(() => stuck.seen.length === 4);
    expect(healthy.accepted).to.equal(2);
  });

  it('start higher priorities first, and equal ones in order, across hosts', async () => {
    const sites = [await serve(), await serve()];
    const client = newClient({ maxConcurrency: 1, priority: 1 });
    const order = [];
    client.on('start', ({ request }) => order.push(request.context));
    client.pause();
    [0, undefined, 5, 0, 5, 1].forEach((priority, context) =>
      client.request(sites[context % 2].url, { priority, context }),
    );
    await client.close();
    expect(order).to.deep.equal([2, 4, 1, 5, 0, 3]);
  });

  for (const option of ['rateLimit', 'rateLimitPerHost']) {
    it(`space out starts and redirect hops with ${option}`, async () => {
      const site = await serve((request, response) =>
        answer(request.url === '/' ? 302 : 200, { location: '/end' })(request, response),
      );
      const client = newClient({ [option]: { requests: 2, interval: 40 }, timeout: 10_000 });
      const startedAt = performance.now();
      await client.all(times(4, () => site.url));
      expect(performance.now() - startedAt).to.be.at.least(3 * 40);
    });
  }

  it('keep a rate per host apart from other hosts', async () => {
    const sites = [await serve(), await serve()];
    const client = newClient({ rateLimitPerHost: { requests: 1, interval: 600_000 } });
    const handles = [0, 0, 1].map((index) => client.request(sites[index].url));
    await Promise.all([handles[0], handles[2]]);
    expect(handles[1].state).to.equal('queued');
  });

  it('make a redirect wait for its new host, holding no slot and using none of its timeout', async () => {
    const full = await serveHeld();
    const [site, other] = [await serve(answer(302, { location: full.url })), await serve(never)];
    const client = newClient({ maxConcurrency: 2, maxConcurrencyPerHost: 1 });
    client.request(full.url);
    const redirected = client.request(site.url, { timeout: 500 });
    await once(client, 'redirect');
    expect(redirected.state).to.equal('queued');
    await client.request(other.url, { timeout: 600 }).catch(() => {});
    expect([other.seen.length, full.seen.length]).to.deep.equal([1, 1]);
    full.release();
    await until(() => full.held.length === 1);
    full.release();
    expect((await redirected).stats.queueTime).to.be.at.least(600);
  });

  it('let a running request follow its redirects while paused', async () => {
    const site = await serve(answer(302, { location: (await serve()).url }));
    const client = newClient();
    client.once('start', () => client.pause());
    expect((await client.request(site.url)).response.status).to.equal(200);
  });
});
