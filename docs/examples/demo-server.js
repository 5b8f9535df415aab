// A small site on loopback, so that the examples need no network.
import { once } from 'node:events';
import { createServer } from 'node:http';

/**
 * Starts a server on a free loopback port.
 * @param {import('node:http').RequestListener} listener
 */
export async function listen(listener = demoSite) {
  const server = createServer(listener);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = /** @type {import('node:net').AddressInfo} */ (server.address());
  return { url: `http://127.0.0.1:${port}`, close: () => server.close().closeAllConnections() };
}

/** @type {import('node:http').RequestListener} */
function demoSite(request, response) {
  const { pathname, searchParams } = new URL(request.url ?? '/', 'http://localhost');
  const [, kind, name = ''] = pathname.split('/');
  const answer = () => {
    if (kind === 'item') response.end(JSON.stringify({ id: Number(name), price: 10 * Number(name) }));
    else if (kind === 'search') response.end(JSON.stringify([`${searchParams.get('q')} result`]));
    else if (kind === 'page') response.end(pageLinkingOnFrom(Number(name)));
    else if (kind === 'robots.txt') response.end('User-agent: *\nDisallow: /private/\n');
    else if (kind === 'moved') response.writeHead(302, { location: `/item/${name}` }).end();
    else if (kind === 'large')
      response.write('x'.repeat(2 ** 20), () => setTimeout(() => response.end(), 60));
    else if (kind === 'broken') request.socket.destroy();
    else if (kind !== 'never') response.writeHead(404).end();
  };
  setTimeout(answer, Number(searchParams.get('delay')));
}

/** @param {number} page */
function pageLinkingOnFrom(page) {
  const links = ['/page/1', '/private/notes', ...(page < 4 ? [2 * page, 2 * page + 1] : [])];
  return links.map((link) => `<a href="${link}">link</a>`).join('\n');
}
