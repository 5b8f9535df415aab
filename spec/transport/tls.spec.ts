import { expect } from 'chai';
import { ca, clientIdentity } from '../support/certificates.js';
import { fails, newClient, textOf } from '../support/client.js';
import { serve, serveTls } from '../support/servers.js';

describe('TLS', () => {
  it('is verified by default: the chain and the name', async () => {
    const site = await serveTls();
    const client = newClient();
    const error = await fails(client.request(site.url), 'TLS_FAILED', 'tls option');
    expect(error.cause.code).to.equal('UNABLE_TO_VERIFY_LEAF_SIGNATURE');
    await fails(
      client.request(`https://other.test:${site.port}`, { tls: { ca } }),
      'TLS_FAILED',
      'other.test',
    );
    expect(site.seen).to.have.length(0);
  });

  it('shares connections between equal settings, and never between different ones', async () => {
    const site = await serveTls();
    const client = newClient();
    await client.request(site.url, { tls: { ca: [Buffer.from(ca)], minVersion: 'TLSv1.2' } });
    await client.request(site.url, { tls: { minVersion: 'TLSv1.2', ca: [Buffer.from(ca)] } });
    expect(site.accepted).to.equal(1);
    await client.request(site.url, { tls: { rejectUnauthorized: false } });
    await fails(client.request(site.url), 'TLS_FAILED');
    await client.request(site.url, { tls: { ca, checkServerIdentity: () => undefined } });
    await fails(
      client.request(site.url, { tls: { ca, checkServerIdentity: () => new Error('pin') } }),
      'TLS_FAILED',
      'pin',
    );
  });

  it('presents a client certificate', async () => {
    const whoIs = (request, response) => response.end(request.socket.getPeerCertificate().subject.CN);
    const { url } = await serveTls(whoIs, { ca, requestCert: true });
    const client = newClient({ tls: { ca } });
    expect(await textOf(client.request(url, { tls: { ca, ...clientIdentity } }))).to.equal('test client');
    // A Node.js server hangs up on a client without one, after the handshake and without an alert.
    await fails(client.request(url), 'CONNECTION_LOST');
  });

  it("sends the URL's name, or servername, whatever the Host header says", async () => {
    const site = await serveTls((request, response) =>
      response.end(`${request.socket.servername} ${request.headers.host}`),
    );
    const client = newClient({ tls: { ca } });
    for (const host of ['a.test', 'b.test']) {
      const handle = client.request(`https://localhost:${site.port}`, { headers: { host }, body: 'x' });
      expect(await textOf(handle)).to.equal(`localhost ${host}`);
    }
    const named = client.request(site.url, { tls: { ca, servername: 'secure.test' } });
    expect(await textOf(named)).to.equal(`secure.test ${site.host}`);
  });

  it('fails clearly on a plain server, and on a key that is none', async () => {
    const url = `https://${(await serve()).host}`;
    await fails(newClient().request(url), 'TLS_FAILED');
    await fails(newClient().request(url, { tls: { key: 'junk', cert: 'junk' } }), 'INVALID_REQUEST', 'tls');
  });
});
