import { expect } from 'chai';
import { connect } from 'node:net';
import tls from 'node:tls';
import { ca, clientIdentity, serverIdentity } from '../../support/certificates.js';
import { runScript } from '../../support/child.js';
import { fails, newClient, textOf } from '../../support/client.js';
import { listen, RAW_OK, serve, serveSocket, serveTls } from '../../support/servers.js';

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

  it('has its name checked even where the runtime skips that, as Bun 1.3 does', async () => {
    const site = await serveTls();
    const skipName = `import tls from 'node:tls';
      import { syncBuiltinESMExports } from 'node:module';
      const { connect } = tls;
      tls.connect = (options) => connect({ ...options, checkServerIdentity() {} });
      syncBuiltinESMExports();`;
    const script = `for (const tls of [
        { servername: 'other.test' },
        { checkServerIdentity: () => new Error('pin') },
        { checkServerIdentity() { throw new Error('pin'); } },
        {},
        { servername: 'other.test', rejectUnauthorized: false },
        { servername: 'other.test', checkServerIdentity() {} },
      ]) {
        const handle = new MultiClient().request('${site.url}', { tls: { ca: process.env.CA, ...tls } });
        console.log(await handle.then(({ response }) => response.status, (error) => error.code));
      }`;
    const { stdout } = await runScript(script, { CA: ca, NO_COLOR: '1' }, skipName);
    expect([stdout, site.seen.length]).to.deep.equal(['TLS_FAILED\n'.repeat(3) + '200\n'.repeat(3), 3]);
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
    await fails(client.request(url), 'TLS_FAILED', 'certificate required');
  });

  it('takes a damaged record for a lost connection, at once, and never for the end of a body', async () => {
    let peer;
    let damaging = false;
    const origin = await listen(
      tls.createServer(serverIdentity, (socket) => {
        (peer = socket).on('error', () => {}).once('data', () => socket.write('HTTP/1.1 200 OK\r\n\r\nabc'));
      }),
    );
    const { url } = await serveSocket((socket) => {
      const onward = socket.pipe(connect(origin.port, '127.0.0.1')).on('error', () => {});
      onward.on('data', (bytes) => damaging && (bytes[bytes.length - 1] ^= 1)).pipe(socket);
    }, 'https');
    const client = newClient({ tls: { ca } });

    for (const step of ['end', 'write']) {
      damaging = false;
      const onProgress = () => ((damaging = true), peer[step]('def'));
      await fails(client.request(url, { onProgress }), 'CONNECTION_LOST');
    }
    damaging = false;
    const raw = await client.connect(url);
    await raw.send('hello');
    await raw.readLine('abc');
    damaging = true;
    peer.end('def');
    await fails(raw.readLine(), 'CONNECTION_LOST');
  });

  it('never answers an upload with what followed the response before it', async () => {
    // It fills one TLS record, so the rest comes in another of the same read.
    const first = RAW_OK.replace('OK', 'OK'.padEnd(514 - RAW_OK.length, 'K'));
    const server = tls.createServer(serverIdentity, (socket) => {
      socket.setMaxSendFragment(512);
      socket
        .on('error', () => {})
        .on('data', (chunk) => {
          if (chunk.includes('POST /')) socket.write(RAW_OK);
          if (chunk.includes('GET /')) socket.write(first + RAW_OK.replace('ok', 'no'));
        });
    });
    const { url } = await listen(server, 'https');
    const client = newClient({ tls: { ca }, maxConcurrency: 1 });
    const results = await client.all([url, { url, body: Buffer.alloc(100_000) }]);
    expect(results.map(({ response }) => response.text())).to.deep.equal(['ok', 'ok']);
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
