import { expect } from 'chai';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { newClient, times, until } from '../../support/client.js';
import { answer, never, serve } from '../../support/servers.js';

describe("each's window", () => {
  let client;
  let stuck;
  let pulled;
  beforeEach(async () => {
    client = newClient({ maxConcurrency: 4, maxConcurrencyPerHost: 1 });
    stuck = await serve(never);
  });

  /** How many inputs are pulled from an endless source, for a host that answers none of them. */
  async function pulledWith(options, input: unknown = stuck.url) {
    function* endless() {
      for (pulled = 1; ; pulled++) yield input;
    }
    const outcomes = client.each(endless(), options);
    const seen = stuck.seen.length;
    void outcomes.next();
    await until(() => stuck.seen.length > seen);
    await nextTurn();
    await outcomes.return();
    return pulled;
  }

  async function takeUrls(inputs, count) {
    const urls = [];
    for await (const { request } of client.each(inputs)) if (urls.push(request.url) === count) break;
    return urls;
  }

  it('stretches past inputs that wait for a full host', async () => {
    const { url } = await serve();
    const healthy = times(20, () => url);
    expect(await takeUrls([...times(100, () => stuck.url), ...healthy], 20)).to.deep.equal(healthy);
  });

  it('stretches past inputs that were refused, and wait for their host', async () => {
    client = newClient({ maxConcurrency: 4, adaptive: true });
    const [busy, { url }] = [await serve(answer(429, { 'retry-after': 100 })), await serve()];
    expect(await takeUrls([...times(100, () => busy.url), url], 1)).to.deep.equal([url]);
  });

  it('stretches to 10,000 inputs', async () => {
    expect(await pulledWith({})).to.equal(10_000);
  });

  it('stretches to 64 MiB of bodies', async () => {
    expect(await pulledWith({}, { url: stuck.url, body: Buffer.alloc(1024 * 1024) })).to.equal(64);
  });

  it('does not stretch if it was given, or the outcomes are ordered', async () => {
    expect([await pulledWith({ window: 5 }), await pulledWith({ ordered: true })]).to.deep.equal([5, 8]);
  });

  it("does not stretch while inputs wait for the client's slots or rate", async () => {
    client = newClient({ maxConcurrency: 1 });
    expect(await pulledWith({})).to.equal(2);
    client = newClient({ maxConcurrency: 4, rateLimit: { requests: 1, interval: 60_000 } });
    expect(await pulledWith({})).to.equal(8);
  });
});
