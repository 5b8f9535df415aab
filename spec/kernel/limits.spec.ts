import { expect } from 'chai';
import { once } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { fails, newClient, record, textOf, times, until } from '../support/client.js';
import { after, ok, serve, serveHeld } from '../support/servers.js';

describe('the queue', () => {
  it('runs 50 at once by default, and any number with a limit of 0', async () => {
    const site = await serveHeld();
    const client = newClient();
    times(60, () => client.request(site.url));
    expect(client.counts).to.deep.equal({ queued: 10, running: 50 });
    client.maxConcurrency = 0;
    await until(() => site.held.length === 60);
  });

  it('leaves running requests alone when the limit is lowered', async () => {
    const site = await serveHeld();
    const client = newClient({ maxConcurrency: 3 });
    const handles = times(5, () => client.request(site.url));
    await until(() => site.held.length === 3);
    client.maxConcurrency = 1;
    site.release();
    await Promise.all(handles.slice(0, 3));
    expect(handles.map((handle) => handle.state)).to.deep.equal([
      'done',
      'done',
      'done',
      'running',
      'queued',
    ]);
    expect(client.handles()).to.have.ordered.members(handles.slice(3));
    expect(() => (client.maxConcurrency = -1)).to.throw(TypeError, 'maxConcurrency');
    expect(client.maxConcurrency).to.equal(1);
  });

  it('goes on after the running and the waiting request are cancelled in one tick', async () => {
    const { url } = await serve();
    const client = newClient({ maxConcurrency: 1 });
    const events = record(client);
    const handles = times(2, () => client.request(url));
    await once(client, 'start');
    for (const handle of handles) handle.cancel();
    expect(await textOf(client.request(url))).to.equal('ok');
    await client.idle();
    expect(events).to.deep.equal(['cancel', 'cancel', 'response', 'idle']);
    expect(client.counts).to.deep.equal({ queued: 0, running: 0 });
  });

  it('emits idle once, after the requests that a listener adds', async () => {
    const { url } = await serve();
    const client = newClient({ maxConcurrency: 2 });
    const events = record(client);
    client.once('response', () => times(10, () => client.request(url)));
    client.request(url);
    await client.idle();
    await nextTurn();
    expect(events).to.deep.equal([...times(11, () => 'response'), 'idle']);
  });

  it('does not count waiting toward a timeout', async () => {
    const { url } = await serve(after(50, ok));
    const client = newClient({ maxConcurrency: 1, timeout: 600 });
    const results = await Promise.all(times(20, () => client.request(url)));
    expect(results.at(-1).stats.queueTime).to.be.above(600);
  });

  it('starts nothing while paused, also when a listener pauses it', async () => {
    const site = await serve();
    const client = newClient({ maxConcurrency: 1 });
    client.once('response', () => client.pause());
    const handles = times(3, () => client.request(site.url));
    await handles[0];
    await nextTurn();
    expect(client.paused).to.equal(true);
    expect(client.counts).to.deep.equal({ queued: 2, running: 0 });
    client.resume();
    await client.idle();
    expect(site.seen).to.have.length(3);
  });

  it('fails a request past maxQueued, and has room again after a cancel', async () => {
    const { url } = await serveHeld();
    const client = newClient({ maxConcurrency: 1, maxQueued: 2 });
    const handles = times(4, () => client.request(url));
    expect(client.counts).to.deep.equal({ queued: 2, running: 1 });
    await fails(handles[3], 'QUEUE_FULL', 'maxQueued');
    handles[1].cancel();
    expect(client.request(url).state).to.equal('queued');
  });

  it('keeps working while a listener submits again on each refusal', async () => {
    const { url } = await serve();
    const client = newClient({ maxConcurrency: 1, maxQueued: 1 });
    const events = record(client, ['response']);
    let refusals = 0;
    client.on('error', () => ++refusals < 100_000 && client.request(url));
    times(4, () => client.request(url));
    await client.idle();
    expect(events).to.have.length(4);
  });

  it('is not woken from idle by requests that a closed client refuses', async () => {
    const { url } = await serve();
    const client = newClient();
    const events = record(client);
    client.on('idle', () => events.length < 10 && client.request(url));
    client.request(url);
    await client.close();
    expect(events).to.deep.equal(['response', 'idle', 'error']);
  });

  it('gets through a long run of requests that fail without touching the network', async () => {
    const client = newClient({ maxConcurrency: 1, headers: { 'content-length': '1' } });
    const events = record(client, ['error']);
    const url = (await serve()).url;
    times(10_000, () => client.request(url));
    await client.idle();
    expect(events).to.have.length(10_000);
  });
});
