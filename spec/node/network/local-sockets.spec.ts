import { expect } from 'chai';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { tempFolder } from '../../support/child.js';
import { fails, newClient, resolveTo, setEnv, textOf } from '../../support/client.js';
import { afterTest } from '../../support/hooks.js';
import { answer, byPath, serve } from '../../support/servers.js';

async function servePath(handler) {
  const path = join(tempFolder(), 'socket');
  const server = createServer(handler);
  await once(server.listen(path), 'listening');
  afterTest(() => server.close().closeAllConnections());
  return path;
}

describe('socketPath', () => {
  it('is connected to, past proxy variables, and shares connections only with its equal', async () => {
    setEnv({ http_proxy: '127.0.0.1:9' });
    const [a, b] = [await servePath(answer(200, {}, 'a')), await servePath(answer(200, {}, 'b'))];
    const client = newClient({ proxyFromEnv: true });
    const seen = [];
    for (const socketPath of [a, b, a]) {
      const { response, stats } = await client.request('http://localhost/', { socketPath });
      seen.push(`${response.text()} ${stats.reusedConnection}`);
    }
    expect(seen).to.deep.equal(['a false', 'b false', 'a true']);
    await fails(
      client.request('http://localhost/', { socketPath: `${a}.none` }),
      'CONNECT_FAILED',
      `${a}.none`,
    );
  });

  it('serves redirects within its origin, and no other', async () => {
    const { url } = await serve(answer(200, {}, 'tcp'));
    const routes = { '/here': answer(302, { location: '/' }), '/away': answer(302, { location: url }) };
    const socketPath = await servePath(byPath(routes, answer(200, {}, 'socket')));
    const service = newClient().extend({ socketPath, baseUrl: 'http://localhost' });
    expect([await textOf(service.request('/here')), await textOf(service.request('/away'))]).to.deep.equal([
      'socket',
      'tcp',
    ]);
  });
});

describe('localAddress', () => {
  it('is connected from, in its own family, and shares connections only with its equal', async () => {
    const site = await serve((request, response) => response.end(request.socket.remoteAddress));
    const client = newClient({ lookup: resolveTo('::1', '127.0.0.1') });
    for (const localAddress of ['127.0.0.2', '127.0.0.3', '127.0.0.2']) {
      expect(await textOf(client.request(`http://a.test:${site.port}`, { localAddress }))).to.equal(
        localAddress,
      );
    }
    expect(site.accepted).to.equal(2);
    await fails(client.request(site.url, { localAddress: '::1' }), 'CONNECT_FAILED', 'localAddress');
  });
});
