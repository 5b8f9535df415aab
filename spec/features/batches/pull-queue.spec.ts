import { expect } from 'chai';
import { fails, newClient, rejection } from '../../support/client.js';
import { byPath, never, ok, serve } from '../../support/servers.js';

describe('a pull queue', () => {
  let client;
  let queue;
  beforeEach(async () => {
    client = newClient({ baseUrl: (await serve(byPath({ '/never': never }, ok))).url, maxConcurrency: 2 });
    queue = client.queue();
  });

  it('counts its own requests, and keeps outcomes until they are taken', async () => {
    client.request('/never');
    const handle = queue.add('/a', { context: 1 });
    queue.add('/never');
    expect(queue.counts).to.deep.equal({ queued: 1, running: 1, ready: 0, total: 2 });
    expect(queue.poll()).to.equal(undefined);
    const result = await handle;
    expect(queue.counts).to.deep.equal({ queued: 0, running: 1, ready: 1, total: 2 });
    expect([queue.poll(), queue.poll()]).to.have.ordered.members([result, undefined]);
  });

  it('adds with tryAdd only what starts at once', () => {
    client.maxConcurrencyPerHost = 1;
    expect(queue.tryAdd('/never').state).to.equal('running');
    expect(queue.tryAdd('/never')).to.equal(undefined);
    expect(queue.tryAdd('no://url').state).to.equal('failed');
    client.maxConcurrencyPerHost = 0;
    client.pause();
    expect(queue.tryAdd('/never')).to.equal(undefined);
    expect(client.counts).to.deep.equal({ queued: 0, running: 1 });
  });

  it('gives undefined from next when empty or timed out, and loses nothing to a timed-out wait', async () => {
    expect(await queue.next()).to.equal(undefined);
    const handle = queue.add('/never');
    expect([await queue.next({ timeout: 10 }), await queue.next({ timeout: 0 })]).to.deep.equal([
      undefined,
      undefined,
    ]);
    const readers = [queue.next({ timeout: 60_000 }), queue.next()];
    handle.cancel();
    expect((await Promise.all(readers)).map((outcome) => outcome?.error.code)).to.deep.equal([
      'CANCELLED',
      undefined,
    ]);
    expect((await rejection(queue.next({ timeout: -1 }))).message).to.include('timeout');
  });

  it('is iterated until empty, while more is added', async () => {
    const depths = [];
    queue.add('/', { context: 0 });
    for await (const { request } of queue) {
      depths.push(request.context);
      if (request.context < 3) queue.add('/', { context: request.context + 1 });
    }
    expect(depths).to.deep.equal([0, 1, 2, 3]);
  });

  it('cancels on close, returns every outcome not yet taken, and refuses more', async () => {
    await queue.add('/a');
    for (const url of ['/never', '/never', '/never', 'no://url']) queue.add(url);
    expect(queue.close().map(({ error }) => error?.code)).to.deep.equal([
      undefined,
      'CANCELLED',
      'CANCELLED',
      'CANCELLED',
      'INVALID_REQUEST',
    ]);
    await fails(queue.add('/a'), 'CLIENT_CLOSED', 'queue');
    expect([queue.counts.total, queue.close(), client.handles()]).to.deep.equal([0, [], []]);
  });
});
