import { expect } from 'chai';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ca } from '../support/certificates.js';
import { fails, jsonOf, newClient, times } from '../support/client.js';
import { freePorts, startProgram } from '../support/programs.js';
import { deadUrl, echo, serve, serveHttp2, serveSocket, serveTls } from '../support/servers.js';

const PROXIES = {
  http: (port) =>
    startProgram('tinyproxy', port, (folder) => {
      writeFileSync(
        join(folder, 'config'),
        `Port ${port}\nListen 127.0.0.1\nTimeout 30\nMaxClients 50\nBasicAuth user pass\n`,
      );
      return ['-d', '-c', 'config'];
    }),
  socks5: (port) =>
    startProgram('microsocks', port, () => ['-i', '127.0.0.1', '-p', `${port}`, '-u', 'user', '-P', 'pass']),
};

for (const [scheme, start] of Object.entries({ ...PROXIES, socks5h: PROXIES.socks5 })) {
  describe(`with ${scheme === 'http' ? 'tinyproxy' : `microsocks (${scheme})`}`, () => {
    let program;
    let port;
    const clientAs = (login) =>
      newClient({
        proxy: `${scheme}://${login}127.0.0.1:${port}`,
        tls: { ca },
        http2: true,
        maxConcurrency: 4,
      });
    before(async () => {
      [port] = await freePorts(1);
      program = await start(port);
    });
    after(() => program?.stop());

    it('http, https and HTTP/2 get through, without the credentials', async () => {
      const client = clientAs('user:pass@');
      for (const [index, site] of [
        await serve(echo),
        await serveTls(echo),
        await serveHttp2(echo),
      ].entries()) {
        const url = `${site.url.replace('127.0.0.1', 'localhost')}/a?b`;
        for (const seen of await Promise.all(
          times(12, () => jsonOf(client.request(url, { method: 'PUT', body: 'x' }))),
        )) {
          expect(seen).to.include({ url: '/a?b', body: 'x' });
          expect(seen.headers).not.to.have.property('proxy-authorization');
          expect('via' in seen.headers, 'forwarded').to.equal(scheme === 'http' && index === 0);
        }
      }
    });

    it('a raw connection is tunnelled, and hears a server that speaks first', async () => {
      const { url } = await serveSocket((socket) => socket.end('hello\r\n'));
      expect(await (await clientAs('user:pass@').connect(url)).readLine()).to.equal('hello');
    });

    it('missing credentials and an unreachable server are PROXY_FAILED', async () => {
      for (const { url } of [await serve(), await serveTls()]) {
        await fails(clientAs('').request(url), 'PROXY_FAILED', scheme === 'http' ? '407' : 'Socks5');
      }
      await fails(clientAs('user:pass@').request((await deadUrl()).replace('http', 'https')), 'PROXY_FAILED');
    });
  });
}
