// Serves msw handlers on a loopback port. msw's own setupServer does not see requests made through undici.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { getResponse } from 'msw';

/** @param {import('msw').RequestHandler[]} handlers */
export async function serveHandlers(handlers) {
  const server = createServer(async (incoming, outgoing) => {
    const body = await buffer(incoming);
    const request = new Request(`http://${incoming.headers.host}${incoming.url}`, {
      method: incoming.method,
      headers: /** @type {Record<string, string>} */ (incoming.headers),
      body: body.length > 0 ? body : null,
    });
    const response = (await getResponse(handlers, request)) ?? new Response('No handler', { status: 501 });
    outgoing.writeHead(response.status, [...response.headers].flat());
    outgoing.end(Buffer.from(await response.arrayBuffer()));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = /** @type {import('node:net').AddressInfo} */ (server.address());
  return { url: `http://127.0.0.1:${port}`, close: () => server.close().closeAllConnections() };
}
