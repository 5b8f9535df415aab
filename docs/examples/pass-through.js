// A gateway that passes a response on as it comes.
import { pipeline } from 'node:stream/promises';
import { gzipSync } from 'node:zlib';
import { MultiClient } from 'multiclient';
import { listen } from './demo-server.js';

const upstream = await listen((_request, response) =>
  response
    .setHeader('content-encoding', 'gzip')
    .setHeader('content-type', 'text/plain')
    .end(gzipSync('from upstream')),
);
const service = new MultiClient().extend({ baseUrl: upstream.url });

// The body is decoded, so its old encoding and length are wrong. The others belong to one connection.
const STALE = /^(content-encoding|content-length|transfer-encoding|connection|keep-alive)$/;

const gateway = await listen(async (request, reply) => {
  const handle = service.stream(request.url ?? '/');
  reply.on('close', () => handle.cancel());
  try {
    const { response, body } = await handle;
    const headers = Object.entries(response.headers).filter(([name]) => !STALE.test(name));
    await pipeline(body, reply.writeHead(response.status, Object.fromEntries(headers)));
  } catch {
    if (!reply.headersSent) reply.writeHead(502).end();
  }
});

const answer = await fetch(gateway.url);
console.log(answer.headers.get('content-type'), await answer.text());

gateway.close();
upstream.close();
