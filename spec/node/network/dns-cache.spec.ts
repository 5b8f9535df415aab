import { expect } from 'chai';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { DnsCache } from '../../../src/index.js';
import { CachingResolver } from '../../../src/node/network/caching-resolver.js';
import { HostsFile } from '../../../src/node/network/hosts-file.js';
import { tempFolder } from '../../support/child.js';
import { fails, newClient, rejection, times, until } from '../../support/client.js';
import { serveDns } from '../../support/dns.js';
import { serve } from '../../support/servers.js';

async function setUp(options = {}) {
  const { asked, address } = await serveDns();
  const cache = new DnsCache({ servers: [address], ...options });
  return { asked, cache, lookup: promisify(cache.lookup) };
}

describe('a DnsCache', () => {
  it('asks once for concurrent and later requests, whatever their case', async () => {
    const [{ asked, cache }, site] = [await setUp(), await serve()];
    const client = newClient({ lookup: cache.lookup, keepAlive: false, maxConcurrency: 10 });
    await client.all(times(30, () => `http://a.test:${site.port}`));
    await promisify(cache.lookup)('A.Test.', {});
    expect(asked).to.deep.equal(['a.test']);
  });

  it("keeps an answer for its record's TTL", async () => {
    const { asked, lookup } = await setUp();
    for (const name of ['zero.test', 'zero.test', 'long.test']) await lookup(name, {});
    const startedAt = performance.now();
    await until(
      async () => (
        await Promise.all([lookup('brief.test', {}), lookup('long.test', {})]),
        asked.length === 5
      ),
    );
    expect(performance.now() - startedAt).to.be.at.least(1000);
    expect(asked).to.deep.equal(['zero.test', 'zero.test', 'long.test', 'brief.test', 'brief.test']);
  });

  it('answers as dns.lookup does, by family or with all addresses', async () => {
    const { lookup } = await setUp();
    const both = [
      { address: '127.0.0.1', family: 4 },
      { address: '::1', family: 6 },
    ];
    expect(await lookup('dual.test', { all: true })).to.deep.equal(both);
    const answers = [
      lookup('dual.test'),
      lookup('dual.test', 6),
      lookup('dual.test', { family: 'IPv6' }),
      lookup('::1'),
    ];
    expect(await Promise.all(answers)).to.deep.equal(['127.0.0.1', '::1', '::1', '::1']);
    expect((await rejection(lookup('a.test', { family: 6 }))).code).to.equal('ENOTFOUND');
  });

  it('does not wait out a server that ignores AAAA queries', async () => {
    const [{ cache }, site] = [await setUp(), await serve()];
    const { response } = await newClient({ lookup: cache.lookup, connectTimeout: 1900 }).request(
      `http://mute.test:${site.port}`,
    );
    expect(response.ok).to.equal(true);
  });

  it('waits for IPv4 addresses that come long after the IPv6 ones', async () => {
    const { lookup } = await setUp();
    expect((await lookup('dual.late.test', { all: true })).map(({ family }) => family)).to.deep.equal([4, 6]);
  });

  it('reports an unknown name, and does not remember that', async () => {
    const { asked, cache } = await setUp();
    for (const _try of [1, 2])
      await fails(newClient({ lookup: cache.lookup }).request('http://missing.test'), 'DNS_FAILED');
    expect(asked).to.have.length(2);
  });

  it('drops the longest unused name past maxEntries', async () => {
    const { asked, lookup } = await setUp({ maxEntries: 2 });
    for (const name of 'abacab') await lookup(`${name}.test`, {});
    expect(asked.map((name) => name[0]).join('')).to.equal('abcb');
  });

  it('takes names from the hosts file without asking', async () => {
    const { asked, address } = await serveDns();
    const cache = new CachingResolver([address], 10);
    const lookup = promisify(cache.lookup);
    expect(await lookup('localhost', { family: 4 })).to.equal('127.0.0.1');
    const path = join(tempFolder(), 'hosts');
    writeFileSync(
      path,
      '\ufeff# note\r\n127.0.0.5\tOne.test two.test # three.test\r\njunk line\r\n::1 two.test',
    );
    cache.hosts = new HostsFile(path);
    expect((await lookup('two.test', { all: true })).map((found) => found.address)).to.deep.equal([
      '127.0.0.5',
      '::1',
    ]);
    expect([await lookup('one.test'), await lookup('three.test'), asked]).to.deep.equal([
      '127.0.0.5',
      '127.0.0.1',
      ['three.test'],
    ]);
  });

  it('names a bad option', () => {
    expect(() => new DnsCache({ servers: ['no address'] })).to.throw(TypeError, 'servers');
    expect(() => new DnsCache({ maxEntries: 0 })).to.throw(TypeError, 'maxEntries');
    expect(() => new DnsCache({ ttl: 1 })).to.throw(TypeError, 'ttl');
  });
});
