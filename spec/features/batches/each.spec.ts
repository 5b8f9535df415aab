import { expect } from 'chai';
import { PassThrough } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { newClient, record, rejection, times } from '../../support/client.js';
import { byPath, never, ok, serve } from '../../support/servers.js';

const forever = () => new Promise(() => {});

async function urlsOf(outcomes, into = []) {
  for await (const { request, error } of outcomes) into.push(error ? error.code : request.url);
  return into;
}

describe('each', () => {
  let client;
  let source;
  function* endless(url = '/') {
    try {
      for (;;) yield (source.pulled++, url);
    } finally {
      source.closed = true;
    }
  }
  beforeEach(async () => {
    const { promise: fastDone, resolve } = withResolvers();
    const last = (_request, response) => void fastDone.then(() => response.end());
    const site = await serve(byPath({ '/never': never, '/last': last }, ok));
    client = newClient({ baseUrl: site.url, maxConcurrency: 3 });
    client.on('response', ({ request }) => request.url === '/first' && resolve());
    source = { pulled: 0, closed: false };
  });

  it('yields outcomes as they finish, a bad entry among them', async () => {
    expect(await urlsOf(client.each(['/last', '/first', 5]))).to.deep.equal([
      'INVALID_REQUEST',
      '/first',
      '/last',
    ]);
    expect(await urlsOf(client.each([]))).to.deep.equal([]);
  });

  it('yields them in input order when asked', async () => {
    const inputs = ['/last', '/first', ...times(600, (index) => `/${index}`)];
    expect(await urlsOf(client.each(inputs, { ordered: true }))).to.deep.equal(inputs);
  });

  it('pulls only a window ahead of its reader', async () => {
    for (const [limit, options, window] of [
      [3, {}, 6],
      [3, { window: 2 }, 2],
      [0, {}, 1024],
    ]) {
      client.maxConcurrency = limit;
      source.pulled = 0;
      const outcomes = client.each(endless('http://'), options);
      expect(source.pulled).to.equal(0);
      for (let taken = 0; taken < 10; taken++) await outcomes.next();
      await client.idle();
      expect(source.pulled).to.equal(10 + window);
    }
  });

  it('yields what has finished while its source waits, and can be left then', async () => {
    async function* slow() {
      yield '/a';
      yield '/never';
      await forever();
    }
    for await (const { request } of client.each(slow())) {
      expect(request.url).to.equal('/a');
      break;
    }
    expect(client.handles()).to.deep.equal([]);
  });

  it('closes a stream on break though it has nothing to give', async () => {
    const stream = new PassThrough({ objectMode: true });
    stream.write('/a');
    for await (const _outcome of client.each(stream)) break;
    expect(stream.destroyed).to.equal(true);
  });

  it('cancels what is outstanding and closes the source on break', async () => {
    const events = record(client, ['cancel']);
    for await (const _outcome of client.each(endless())) break;
    expect([source.closed, client.handles().length]).to.deep.equal([true, 0]);
    expect(events.length).to.be.above(0);
  });

  for (const ordered of [false, true]) {
    it(`cancels what is outstanding and rethrows when the source throws (ordered: ${ordered})`, async () => {
      async function* failing() {
        yield '/never';
        yield '/a';
        await new Promise((resolve) => client.once('response', resolve));
        throw new Error('source');
      }
      const seen = [];
      expect((await rejection(urlsOf(client.each(failing(), { ordered }), seen))).message).to.equal('source');
      expect([seen, client.handles()]).to.deep.equal([['/a'], []]);
    });
  }

  it('rethrows from a sync source too', async () => {
    function* failing() {
      yield '/never';
      throw new Error('source');
    }
    expect((await rejection(urlsOf(client.each(failing())))).message).to.equal('source');
    expect(client.handles()).to.deep.equal([]);
  });

  it('waits for room under maxQueued instead of failing its inputs', async () => {
    const { url } = await serve();
    const bounded = newClient({ maxConcurrency: 10, maxQueued: 2 });
    let mostQueued = 0;
    bounded.on('start', () => (mostQueued = Math.max(mostQueued, bounded.counts.queued)));
    expect(await urlsOf(bounded.each(times(100, () => url)))).to.deep.equal(times(100, () => url));
    expect(mostQueued).to.be.within(1, 2);
  });

  it('serves several readers at once', async () => {
    const outcomes = client.each(times(20, (index) => `/${index}`));
    const shares = await Promise.all(times(3, () => urlsOf(outcomes)));
    expect(shares.flat()).to.have.members(times(20, (index) => `/${index}`));
  });

  it('stops pulling an endless source once its signal aborts or the client closes, and says why', async () => {
    for (const code of ['CANCELLED', 'CLIENT_CLOSED']) {
      const controller = new AbortController();
      const seen = [];
      const reading = rejection(urlsOf(client.each(endless('/never'), { signal: controller.signal }), seen));
      await nextTurn();
      if (code === 'CANCELLED') controller.abort();
      else await client.destroy();
      expect((await reading).code).to.equal(code);
      expect(seen).to.deep.equal(times(6, () => 'CANCELLED'));
    }
  });

  it('does not hang on a waiting source when the client closes', async () => {
    const reading = rejection(urlsOf(client.each({ [Symbol.asyncIterator]: () => ({ next: forever }) })));
    await client.close();
    expect((await reading).code).to.equal('CLIENT_CLOSED');
    expect(await urlsOf(client.each(['/a', '/b']))).to.deep.equal(['CLIENT_CLOSED', 'CLIENT_CLOSED']);
  });

  it('names a bad option or source', async () => {
    expect(() => client.each([], { window: 0 })).to.throw(TypeError, 'window');
    expect(() => client.each([], { ordered: 1 })).to.throw(TypeError, 'ordered');
    expect(() => client.each('/a')).to.throw(TypeError, 'inputs');
    expect((await rejection(urlsOf(client.each(endless(), { timout: 1 })))).message).to.include('timout');
  });
});

function withResolvers() {
  let resolve;
  return { promise: new Promise((settle) => (resolve = settle)), resolve };
}
