// Serves msw handlers on a loopback port, for tests that are to use real sockets.
import { buffer } from 'node:stream/consumers';
import { getResponse } from 'msw';
import { listen } from './demo-server.js';

/** @param {import('msw').RequestHandler[]} handlers */
export function serveHandlers(handlers) {
  return listen(async (incoming, outgoing) => {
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
}
