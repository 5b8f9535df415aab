import { expect } from 'chai';
import { runInNewContext } from 'node:vm';
import { isPublicAddress } from '../../../src/index.js';
import { fails, newClient, resolveTo, textOf } from '../../support/client.js';
import { answer, ok, serve } from '../../support/servers.js';

const allowAddress = (ip) => ip === '127.0.0.1';

describe('allowAddress', () => {
  let refused;
  beforeEach(async () => {
    refused = await serve(ok, '127.0.0.2');
  });

  it('stops a connection to a refused address however it is spelt, named or reached', async () => {
    const redirecting = await serve(answer(302, { location: refused.url }));
    const client = newClient({ allowAddress, lookup: resolveTo('127.0.0.2'), retry: 1 });
    const hosts = ['127.0.0.2', '127.2', '2130706434', '0x7f.0.0.2', '[::ffff:7f00:2]', 'name.test'];
    for (const url of [...hosts.map((host) => `http://${host}:${refused.port}`), redirecting.url]) {
      const { stats } = await fails(client.request(url), 'ADDRESS_BLOCKED', 'refused 127.0.0.2');
      expect(stats.attempts).to.equal(1);
    }
    expect(refused.accepted).to.equal(0);
  });

  it("uses those of a name's addresses that are allowed", async () => {
    const client = newClient({ allowAddress, lookup: resolveTo('127.0.0.2', '127.0.0.1') });
    expect(await textOf(client.request(`http://name.test:${(await serve()).port}`))).to.equal('ok');
    await fails(client.request(`http://name.test:${refused.port}`), 'CONNECT_FAILED');
    expect(refused.accepted).to.equal(0);
  });

  it('is asked again before a connection is reused', async () => {
    const client = newClient();
    await client.request(refused.url);
    await fails(client.request(refused.url, { allowAddress }), 'ADDRESS_BLOCKED');
    expect((await client.request(refused.url, { allowAddress: () => true })).stats.reusedConnection).to.equal(
      true,
    );
    expect(refused.seen).to.have.length(2);
  });

  it('lets nothing through when it throws or is async', async () => {
    for (const guard of [
      () => expect.fail('thrown'),
      async () => false,
      runInNewContext('async () => false'),
      () => Promise.reject(new Error('late')),
    ]) {
      await fails(newClient().request(refused.url, { allowAddress: guard }), 'HOOK_FAILED', 'allowAddress');
    }
    expect(refused.accepted).to.equal(0);
  });
});

describe('isPublicAddress', () => {
  it('is true for addresses on the public internet, up to the edges of the special ranges', () => {
    const addresses =
      `1.0.0.0 9.255.255.255 11.0.0.0 100.63.255.255 100.128.0.0 172.15.255.255 172.32.0.0 198.20.0.0
      223.255.255.255 2001:200::1 2a00::1 ::ffff:11.0.0.0 ::ffff:b00:0 64:ff9b::b00:0`.split(/\s+/);
    expect(addresses.filter(isPublicAddress)).to.deep.equal(addresses);
  });

  it('is false for the rest, in any disguise, and for what is no address', () => {
    const addresses =
      `0.0.0.0 10.0.0.1 100.64.0.1 127.0.0.1 169.254.0.1 172.31.255.255 192.0.0.1 192.0.2.1 192.168.0.1
      198.19.0.1 198.51.100.1 203.0.113.1 224.0.0.1 255.255.255.255 :: ::1 ::127.0.0.1 ::11.0.0.0 ::ffff:10.0.0.1 ::FFFF:7f00:1
      64:ff9b::a00:1 64:ff9b:1::1 100::1 2001::1 2001:db8::1 2002:7f00:1:: 3fff::1 fc00::1 fd00::1 fe80::1 fec0::1
      2a00::1%eth0 ff02::1 localhost 127.1 011.0.0.1 [2a00::1]`.split(/\s+/);
    expect([...addresses, '', undefined].filter(isPublicAddress)).to.deep.equal([]);
  });
});
