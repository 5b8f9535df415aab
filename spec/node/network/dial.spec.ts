import { expect } from 'chai';
import { constants, X509Certificate } from 'node:crypto';
import dns from 'node:dns';
import { Socket } from 'node:net';
import tls from 'node:tls';
import { MultiClient } from '../../../src/index.js';
import { ca } from '../../support/certificates.js';
import { fails, newClient, resolveTo, textOf, times, until } from '../../support/client.js';
import { afterTest } from '../../support/hooks.js';
import { serve, serveSocket, serveTls } from '../../support/servers.js';

function replace(object, name, standIn) {
  const original = object[name];
  object[name] = standIn;
  afterTest(() => (object[name] = original));
}

describe('connecting', () => {
  it("merges the system's concurrent look-ups of one name, so that a slow one holds up no other", async () => {
    const { port } = await serve();
    const slow = [];
    const quick = resolveTo('127.0.0.1');
    replace(dns, 'lookup', (...call) => (call[0] === 'slow.test' ? slow.push(call) : quick(...call)));
    const client = new MultiClient({ keepAlive: false });
    afterTest(() => client.destroy());
    const waiting = times(4, () => client.request(`http://slow.test:${port}`));
    expect([await textOf(client.request(`http://quick.test:${port}`)), slow.length]).to.deep.equal(['ok', 1]);
    waiting.pop().cancel();
    quick(...slow.pop());
    expect(await Promise.all(waiting.map(textOf))).to.deep.equal(['ok', 'ok', 'ok']);
    client.request(`http://slow.test:${port}`);
    await until(() => slow.length === 1);
  });

  it("asks the caller's lookup anew after it has failed to answer", async () => {
    const url = `http://a.test:${(await serve()).port}`;
    let calls = 0;
    const client = newClient({ lookup: (...call) => calls++ > 0 && resolveTo('127.0.0.1')(...call) });
    await fails(client.request(url, { connectTimeout: 10 }), 'CONNECT_TIMEOUT');
    expect(await textOf(client.request(url))).to.equal('ok');
  });

  it('leaves a trailing dot out of the TLS server name, and resumes the session', async () => {
    const site = await serveTls(({ socket }, response) =>
      response.end(`${socket.servername} ${socket.isSessionReused()}`),
    );
    const client = newClient({ tls: { ca }, keepAlive: false });
    const visit = () => textOf(client.request(`https://secure.test.:${site.port}/`));
    expect(await visit()).to.equal('secure.test false');
    await visit();
    expect(await visit()).to.equal('secure.test true');
  });

  it('seldom offers a session to a server that declines them, and resumes again once it accepts', async () => {
    const site = await serveTls(({ socket }, response) => response.end(String(socket.isSessionReused())), {
      maxVersion: 'TLSv1.2',
      secureOptions: constants.SSL_OP_NO_TICKET,
    });
    const stored = new Map();
    let offers = 0;
    let accepts = false;
    site.server.on('newSession', (id, data, done) => (stored.set(id.toString('hex'), data), done()));
    site.server.on('resumeSession', (id, done) => {
      if (stored.has(id.toString('hex'))) offers++;
      done(null, accepts ? stored.get(id.toString('hex')) : null);
    });
    const client = newClient({ tls: { ca }, keepAlive: false, maxConcurrency: 1 });
    const visit = (count) => Promise.all(times(count, () => textOf(client.request(site.url))));
    await visit(20);
    expect(offers).to.be.within(2, 5);
    accepts = true;
    expect((await visit(20)).slice(-3)).to.deep.equal(['true', 'true', 'true']);
  });

  it("checks the server's name, and gives the whole chain to whoever asks", async () => {
    const site = await serveTls();
    const issuerOf = (certificate) => certificate.issuerCertificate.fingerprint256;
    const seen = [];
    const client = newClient({ tls: { ca } });
    await fails(client.request(site.url, { tls: { ca, servername: 'wrong.example' } }), 'TLS_FAILED');

    const check = (_name, certificate) => void seen.push(issuerOf(certificate));
    await client.request(site.url, { tls: { ca, checkServerIdentity: check } });
    replace(tls, 'checkServerIdentity', check);
    const { socket } = await client.connect(site.url);
    seen.push(issuerOf({ ...socket.getPeerCertificate(true) }));
    expect(seen).to.deep.equal(times(3, () => new X509Certificate(ca).fingerprint256));
  });

  it('rounds the time before keep-alive probes up to a second', async () => {
    const { url } = await serve();
    const asked = [];
    replace(Socket.prototype, 'setKeepAlive', (enable, idle) => enable && asked.push(idle));
    await newClient({ tcpKeepAlive: { idle: 500 } }).request(url);
    expect(asked).to.deep.equal([1000]);
  });

  it("retries a SOCKS proxy's failure, but not its refusal", async () => {
    for (const [reply, attempts] of [
      [1, 2],
      [2, 1],
      [8, 1],
    ]) {
      const proxy = await serveSocket((socket) =>
        socket.once('data', () => {
          socket.once('data', () => socket.end(Buffer.from([5, reply, 0, 1, 0, 0, 0, 0, 0, 0])));
          socket.write(Buffer.from([5, 0]));
        }),
      );
      const options = { proxy: `socks5h://${proxy.host}`, retry: { limit: 1, delay: 0 } };
      const { stats } = await fails(newClient().request('http://a.test/', options), 'PROXY_FAILED');
      expect(stats.attempts).to.equal(attempts);
    }
  });
});
