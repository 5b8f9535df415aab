// The server of the web's checks. A query's `id` names a series of requests, whose counts `/state` gives.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { deflateSync, gzipSync } from 'node:zlib';

const ROUTES = {
  async echo({ request, response }) {
    const body = await buffer(request);
    const { method, headers } = request;
    response.setHeader('content-type', 'application/json');
    response.end(
      JSON.stringify({ method, headers, size: body.length, text: body.toString('utf8', 0, 1000) }),
    );
  },
  state: ({ response, state }) => response.end(JSON.stringify(state)),
  slow: ({ response, query }) => setTimeout(() => response.end(query.text ?? 'ok'), Number(query.ms ?? 30)),
  hang: () => {},
  drip: ({ response }) => response.writeHead(200, { 'content-type': 'application/octet-stream' }).write('a'),
  cut: ({ request, response }) =>
    response
      .writeHead(200, { 'content-length': 9, 'content-type': 'a/b' })
      .write('a', () => setTimeout(() => request.socket.destroy(), 50)),
  big: ({ response }) => response.end(Buffer.alloc(3_000_000, 'a')),
  gzip({ response }) {
    const body = gzipSync('a'.repeat(10_000));
    response.writeHead(200, { 'content-encoding': 'gzip', 'content-length': body.length }).end(body);
  },
  packed({ response, query }) {
    const body = query.as === 'zstd' ? Buffer.from('28b52ffd2002110000' + '6f6b', 'hex') : deflateSync('ok');
    response.writeHead(200, { 'content-encoding': query.as, 'content-length': body.length }).end(body);
  },
  async events({ request, response }) {
    const last = request.headers['last-event-id'];
    response.writeHead(200, { 'content-type': 'text/event-stream' });
    for (const byte of Buffer.from(
      last ? `event: end\r\ndata: after ${last}\r\n\r\n` : 'id: 1\ndata: é😀\n\ndata: cut',
    ))
      await sleep(2, response.write(Buffer.of(byte)));
    if (last) response.end();
    else setTimeout(() => request.socket.destroy(), 100);
  },
  latin: ({ response }) =>
    response.writeHead(200, { 'content-type': 'text/plain; charset=latin1' }).end(Buffer.of(0xe9)),
  flaky: ({ response, state, query }) =>
    state.count > Number(query.fails)
      ? response.end('ok')
      : response.writeHead(Number(query.status), { 'retry-after-ms': 20 }).end('no'),
  private: ({ request, response }) =>
    response.writeHead(request.headers.authorization === 'Bearer 2' ? 200 : 401).end(),
  redirect: ({ response, query }) => response.writeHead(302, { location: query.to }).end(),
  cookie: ({ response }) => response.writeHead(200, { 'set-cookie': 'a=b' }).end(),
  cached: ({ response, state }) =>
    response.writeHead(200, { 'cache-control': 'max-age=60' }).end(String(state.count)),
  closed: ({ response }) => (response.removeHeader('access-control-allow-origin'), response.end()),
};
const TYPES = { js: 'text/javascript; charset=utf-8', html: 'text/html' };

/** A request handler. Paths that are no route are files in `folder`. */
export function site(folder) {
  const states = new Map();
  return (request, response) => {
    const { pathname, searchParams } = new URL(request.url, 'http://site.test');
    const query = Object.fromEntries(searchParams);
    const state = states.get(query.id) ?? { count: 0, open: 0, most: 0, preflights: 0 };
    const route = ROUTES[pathname.slice(1)];
    states.set(query.id, state);
    response.setHeaders(
      new Map([
        ['access-control-allow-origin', request.headers.origin ?? '*'],
        ['access-control-allow-credentials', 'true'],
        ['access-control-allow-methods', 'PUT'],
        ['access-control-allow-headers', request.headers['access-control-request-headers'] ?? ''],
        ['access-control-expose-headers', 'retry-after-ms'],
        ['cache-control', 'no-store'],
      ]),
    );
    if (request.method === 'OPTIONS') return (state.preflights++, response.end());
    if (!route) {
      const file = folder && join(folder, pathname);
      if (pathname === '/' || !file || !existsSync(file))
        return response.writeHead(200, { 'content-type': TYPES.html }).end('<!doctype html>');
      return response
        .writeHead(200, { 'content-type': TYPES[file.split('.').at(-1)] })
        .end(readFileSync(file));
    }
    if (route !== ROUTES.state) {
      state.count++;
      state.most = Math.max(state.most, ++state.open);
      response.on('close', () => state.open--);
    }
    Promise.resolve(route({ request, response, state, query })).catch(() => response.destroy());
  };
}
