import { expect } from 'chai';
import { Readable } from 'node:stream';
import { fails, newClient, record, textOf, until } from '../../support/client.js';
import { after, hangUp, inTurn, never, ok, serve, serveHeld } from '../../support/servers.js';

describe('hedging', () => {
  it('sends a slow request again, takes the first answer and drops the other', async () => {
    const site = await serve(inTurn(never, ok));
    const client = newClient({ hedgeAfter: 20, maxConcurrency: 2 });
    const events = record(client, ['start', 'response', 'error', 'cancel']);
    const { response, stats } = await client.request(site.url);
    expect([response.text(), stats.attempts, events]).to.deep.equal(['ok', 2, ['start', 'response']]);
    await until(() => site.seen[0].socket.destroyed);
    expect([client.request(site.url).state, client.request(site.url).state]).to.deep.equal([
      'running',
      'running',
    ]);
  });

  it('holds a second slot until the first try answers after all', async () => {
    const site = await serveHeld();
    const client = newClient({ hedgeAfter: 10, maxConcurrency: 2 });
    const handle = client.request(site.url);
    await until(() => site.held.length === 2);
    const waiting = client.request((await serve()).url);
    expect(client.counts).to.deep.equal({ queued: 1, running: 1 });
    site.held[0].write('first');
    await waiting;
    site.held[0].end();
    expect(await textOf(handle)).to.equal('first');
  });

  it('goes on when either racer fails, and fails when both do', async () => {
    for (const failing of [0, 1]) {
      const site = await serveHeld();
      const client = newClient({ hedgeAfter: 10 });
      const handle = client.request(site.url);
      await until(() => site.held.length === 2);
      site.held[failing].destroy();
      await until(() => client.connections.open === 1);
      site.held[1 - failing].end('survivor');
      expect(await textOf(handle)).to.equal('survivor');
    }
    await fails(
      newClient({ hedgeAfter: 10 }).request((await serve(after(50, hangUp))).url),
      'CONNECTION_LOST',
    );
  });

  it('ends both racers on a cancel or the timeout', async () => {
    const site = await serve(never);
    const client = newClient({ hedgeAfter: 10 });
    const handle = client.request(site.url);
    await until(() => site.seen.length === 2);
    handle.cancel();
    await fails(client.request(site.url, { timeout: 100 }), 'TIMEOUT');
    await until(() => site.sockets.size === 0);
  });

  for (const [when, limits, options] of [
    ['for a POST', {}, () => ({ body: 'x' })],
    ['for a one-shot body', {}, () => ({ method: 'PUT', body: Readable.from(['x']) })],
    ['without a free slot', { maxConcurrency: 1 }, () => ({})],
    ['on a full host', { maxConcurrencyPerHost: 1 }, () => ({})],
    ['past the rate', { rateLimit: { requests: 1, interval: 60_000 } }, () => ({})],
  ]) {
    it(`does not happen ${when}`, async () => {
      const site = await serve(after(50, ok));
      const { stats } = await newClient({ hedgeAfter: 5, ...limits }).request(site.url, options());
      expect([stats.attempts, site.seen.length]).to.deep.equal([1, 1]);
    });
  }
});
