import { expect } from 'chai';
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { ca, serverIdentity } from '../../support/certificates.js';
import { newClient, resolveTo, textOf, times, until } from '../../support/client.js';
import { afterTest } from '../../support/hooks.js';
import { answer, hangUp, never } from '../../support/servers.js';

const ADDRESSES = ['127.0.0.1', '127.0.0.2', '127.0.0.3'];

/** One port on three loopback addresses. Each answers with its address, unless `faults` has a handler for it. */
async function serveReplicas(faults = {}, isHttp2 = false) {
  const seen = Object.fromEntries(ADDRESSES.map((address) => [address, 0]));
  const site = { seen, url: '', connections: 0 };
  let port = 0;
  for (const address of ADDRESSES) {
    if (faults[address] === 'closed') continue;
    const handler = (request, response) => (
      seen[address]++,
      (faults[address] ?? answer(200, {}, address))(request, response)
    );
    const speaking = isHttp2 ? http2.createSecureServer(serverIdentity, handler) : http.createServer(handler);
    const server = faults[address] === 'silent' ? net.createServer() : speaking;
    server.on('connection', (socket) => (site.connections++, afterTest(() => socket.destroy())));
    await once(server.listen(port, address), 'listening');
    afterTest(() => server.close());
    port = server.address().port;
  }
  return Object.assign(site, { url: `${isHttp2 ? 'https' : 'http'}://localhost:${port}` });
}

const lookup = resolveTo(...ADDRESSES);
const retry = { limit: 1, delay: 0 };

for (const isHttp2 of [false, true]) {
  const protocol = isHttp2 ? { http2: true, tls: { ca } } : {};

  describe(`a name's addresses, over HTTP/${isHttp2 ? 2 : 1.1}`, () => {
    it('are followed when the name moves, after maxConnectionAge', async () => {
      const { url } = await serveReplicas({}, isHttp2);
      let address = ADDRESSES[0];
      const moving = (...given) => resolveTo(address)(...given);
      const [brief, lasting] = [50, 0].map((maxConnectionAge) =>
        newClient({ ...protocol, maxConnectionAge, lookup: moving }),
      );
      await Promise.all([brief.request(url), lasting.request(url)]);
      address = ADDRESSES[1];
      await sleep(60);
      expect([await textOf(brief.request(url)), await textOf(lasting.request(url))]).to.deep.equal([
        ADDRESSES[1],
        ADDRESSES[0],
      ]);
      expect(brief.connections.open).to.equal(1);
    });

    for (const [how, fault, options] of [
      ['a retry after a 503', answer(503), { retry }],
      ['a retry after a timeout', never, { retry, timeout: 300 }],
      ['a retry of a merged request', answer(503), { retry, dedupe: true }],
      ['a resend under adaptive', answer(503), { adaptive: true }],
      ['a hedge', never, { hedgeAfter: 50 }],
    ]) {
      it(`give ${how} one that the request has not tried`, async () => {
        const { url } = await serveReplicas({ [ADDRESSES[0]]: fault }, isHttp2);
        const client = newClient({ ...protocol, ...options, lookup });
        const texts = await Promise.all(times(3, () => textOf(client.request(url))));
        for (const text of texts) expect(text).to.be.oneOf(ADDRESSES.slice(1));
      });
    }

    it('share the requests under balance, on kept connections', async () => {
      const site = await serveReplicas({}, isHttp2);
      const client = newClient({ ...protocol, lookup, balance: true });
      for (let count = 0; count < 30; count++) await client.request(site.url);
      expect([Object.values(site.seen), site.connections]).to.deep.equal([[10, 10, 10], 3]);
    });
  });
}

describe('balance', () => {
  for (const [how, fault] of Object.entries({
    fails: answer(500),
    resets: hangUp,
    hangs: never,
    'is closed': 'closed',
  })) {
    it(`leaves out an address that ${how}, and serves all with one retry`, async () => {
      const { url, seen } = await serveReplicas({ [ADDRESSES[1]]: fault });
      const client = newClient({
        lookup,
        balance: true,
        retry,
        timeout: 300,
        maxConcurrency: 4,
        failOnStatus: true,
      });
      await client.all(times(150, () => url));
      expect(seen[ADDRESSES[1]]).to.be.below(15);
    });
  }

  it('holds the failures of one address against it alone, and those of all against the breaker', async () => {
    const options = {
      lookup,
      balance: true,
      maxConcurrency: 0,
      retry,
      timeout: 1500,
      breaker: { openFor: 60_000 },
    };
    const one = await serveReplicas({ [ADDRESSES[1]]: never });
    const results = await newClient(options).all(times(90, () => one.url));
    expect(results.map(({ response }) => response.status)).to.deep.equal(times(90, () => 200));
    const all = await serveReplicas(Object.fromEntries(ADDRESSES.map((each) => [each, answer(500)])));
    const outcomes = await newClient({ ...options, maxConcurrency: 3 }).allSettled(times(30, () => all.url));
    expect(outcomes.at(-1).error.code).to.equal('CIRCUIT_OPEN');
  });

  it('does not wait for the HTTP/2 handshake of another address', async () => {
    const site = await serveReplicas({ [ADDRESSES[0]]: 'silent' }, true);
    const client = newClient({ lookup, balance: true, http2: true, tls: { ca }, maxConcurrency: 0 });
    const handles = times(9, () => client.request(site.url));
    await until(() => handles.filter(({ state }) => state === 'done').length === 6);
    expect([Object.values(site.seen), site.connections]).to.deep.equal([[0, 3, 3], 3]);
    client.cancelAll();
  });

  it('goes on with the addresses that it knows when the resolver fails', async () => {
    const { url } = await serveReplicas();
    let isDown = false;
    const failing = (name, options, done) => (isDown ? done(new Error('down')) : lookup(name, options, done));
    const client = newClient({ lookup: failing, balance: true });
    await client.request(url);
    isDown = true;
    expect(await Promise.all(times(3, () => textOf(client.request(url))))).to.have.members(ADDRESSES);
  });

  it('takes an address back once it answers again', async () => {
    const faults = { [ADDRESSES[1]]: answer(500) };
    const { url } = await serveReplicas(faults);
    const client = newClient({ lookup, balance: true, maxConcurrency: 1 });
    await client.all(times(9, () => url));
    delete faults[ADDRESSES[1]];
    await sleep(1010);
    const results = await client.all(times(9, () => url));
    expect(results.filter(({ response }) => response.text() === ADDRESSES[1])).to.have.length(3);
  });

  it('goes on when all fail, and keeps to what the guard allows', async () => {
    const { url, seen } = await serveReplicas(
      Object.fromEntries(ADDRESSES.map((each) => [each, answer(500)])),
    );
    const client = newClient({ lookup, balance: true, allowAddress: (address) => address !== ADDRESSES[0] });
    for (let count = 0; count < 20; count++) await client.request(url);
    expect(Object.values(seen)).to.deep.equal([0, 10, 10]);
  });
});

describe('a name with one address', () => {
  it('keeps its connection for a retry', async () => {
    const site = await serveReplicas({ [ADDRESSES[0]]: answer(503) });
    await newClient({ retry: { limit: 3, delay: 0 } }).request(site.url);
    expect([site.seen[ADDRESSES[0]], site.connections]).to.deep.equal([4, 1]);
  });
});
