import { expect } from 'chai';
import { once } from 'node:events';
import { readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { Form } from '../../src/index.js';
import { ca, clientIdentity } from '../support/certificates.js';
import { tempFolder } from '../support/child.js';
import { fails, newClient, textOf, times, until } from '../support/client.js';
import { freePorts, startNginx } from '../support/programs.js';
import { seededBytes } from '../support/random.js';
import { serveSocket } from '../support/servers.js';

const FILE = seededBytes(2_000_000);
const PAGE = '<p>compress me</p>'.repeat(5000);

describe('with nginx', () => {
  let nginx;
  let ports;
  let http;
  let https;
  before(async () => {
    ports = await freePorts(3);
    [http, https] = [`http://127.0.0.1:${ports[0]}`, `https://localhost:${ports[1]}`];
    const servers = `
      gzip on; client_max_body_size 1m; keepalive_requests 100;
      server {
        listen 127.0.0.1:${ports[0]}; listen 127.0.0.1:${ports[1]} ssl http2;
        location = /protocol { return 200 '$server_protocol $ssl_session_reused'; }
        location = /brief { keepalive_timeout 100ms; return 200 $connection; }
      }
      server {
        listen 127.0.0.1:${ports[2]} ssl; ssl_client_certificate ca.pem; ssl_verify_client on;
        return 200 $ssl_client_s_dn;
      }`;
    nginx = await startNginx(ports[0], servers, { file: FILE, 'page.html': PAGE });
  });
  after(() => nginx?.stop());

  it('TLS is verified, and its sessions are resumed', async () => {
    await fails(newClient().request(https), 'TLS_FAILED');
    const client = newClient({ tls: { ca }, keepAlive: false });
    const answers = [
      await textOf(client.request(`${https}/protocol`)),
      await textOf(client.request(`${https}/protocol`)),
    ];
    expect(answers).to.deep.equal(['HTTP/1.1 .', 'HTTP/1.1 r']);
  });

  it('a client certificate is presented, and only where it was asked for', async () => {
    const [client, url] = [newClient({ tls: { ca } }), `https://localhost:${ports[2]}`];
    expect(await textOf(client.request(url, { tls: { ca, ...clientIdentity } }))).to.equal('CN=test client');
    expect((await client.request(url)).response.status).to.equal(400);
  });

  for (const http2 of [false, true]) {
    const version = http2 ? '2.0' : '1.1';

    it(`1,000 POSTs over HTTP/${version} outlive the server's limit of requests per connection`, async () => {
      const results = await newClient({ tls: { ca }, http2, maxConcurrency: 20 }).all(
        times(1000, () => `${https}/protocol`),
        { json: 1 },
      );
      for (const { response } of results) expect(response.text()).to.include(`HTTP/${version}`);
    });

    it(`files, ranges, gzip, HEAD and 304 are read over HTTP/${version}`, async () => {
      const client = newClient({ tls: { ca }, http2, baseUrl: https });
      const get = async (path, options?) => (await client.request(path, options)).response;
      const [file, page] = [await get('/file'), await get('/page.html')];
      expect([file.body.equals(FILE), page.headers['content-encoding'], page.text() === PAGE]).to.deep.equal([
        true,
        'gzip',
        true,
      ]);
      expect((await get('/file', { headers: { range: 'bytes=5-9' } })).body).to.deep.equal(
        FILE.subarray(5, 10),
      );
      expect((await get('/page.html', { method: 'HEAD' })).body).to.have.length(0);
      expect((await get('/file', { headers: { 'if-none-match': file.headers.etag } })).status).to.equal(304);
    });

    it(`an early 413 is the response to a large upload over HTTP/${version}`, async () => {
      const path = join(tempFolder(), 'large');
      writeFileSync(path, '');
      truncateSync(path, 2 ** 30);
      const { response, stats } = await newClient({ tls: { ca }, http2 }).request(
        `${http2 ? https : http}/file`,
        { body: new Form().addFile('f', path) },
      );
      expect([response.status, stats.bytesSent < 2 ** 29]).to.deep.equal([413, true]);
    });
  }

  it('a connection whose keep-alive expires is dropped and replaced', async () => {
    const client = newClient({ idleTimeout: 600_000 });
    const first = await textOf(client.request(`${http}/brief`));
    await until(() => client.connections.open === 0);
    expect(await textOf(client.request(`${http}/brief`, { method: 'POST' }))).not.to.equal(first);
  });

  it('a download that keeps breaking is resumed by ranges', async () => {
    const relay = await serveSocket(async (socket) => {
      const upstream = connect(ports[0], '127.0.0.1');
      socket.pipe(upstream).pipe(socket);
      upstream.on('data', () => upstream.bytesRead > 500_000 && (upstream.unpipe().destroy(), socket.end()));
      await once(socket, 'close').catch(() => {});
      upstream.destroy();
    });
    const saveTo = join(tempFolder(), 'file');
    const { stats } = await newClient().request(`${relay.url}/file`, {
      saveTo,
      retry: { limit: 9, delay: 1 },
    });
    expect([readFileSync(saveTo).equals(FILE), stats.bytesReceived, stats.attempts > 2]).to.deep.equal([
      true,
      FILE.length,
      true,
    ]);
  });
});
