// The loopback server that every program here talks to, in the program's own process.
const events = require('node:events');
const { createServer } = require('node:http');
const { gzipSync } = require('node:zlib');

const ROUTES = {
  '/never': () => {},
  '/busy': (response) => response.writeHead(503).end(),
  '/moved': (response) => response.writeHead(302, { location: '/' }).end(),
  '/slow-move': (response) => response.writeHead(302, { location: '/' }).write('more to come'),
  '/large': (response) => response.end(Buffer.alloc(2 ** 20)),
  '/large-error': (response) => response.writeHead(500).end(Buffer.alloc(2 ** 20)),
  '/gzip': (response) =>
    response.writeHead(200, { 'content-encoding': 'gzip' }).end(gzipSync('z'.repeat(2 ** 20))),
  '/korean': (response) =>
    response.writeHead(200, { 'content-type': 'text/plain; charset=euc-kr' }).end(Buffer.from([0x8c, 0x63])),
};

/** Answers `real` and the request's body, unless a route says otherwise. */
exports.serve = async (routes = {}, create = createServer, scheme = 'http') => {
  const seen = [];
  const sockets = new Set();
  const server = create((request, response) => {
    const route = { ...ROUTES, ...routes }[request.url.split('?')[0]];
    const chunks = [];
    seen.push(request);
    request.on('data', (chunk) => chunks.push(chunk));
    request.on('end', () => (route ? route(response, request) : response.end(`real${chunks.join('')}`)));
  });
  server.on('connection', (socket) => sockets.add(socket));
  await events.once(server.listen(0, '127.0.0.1'), 'listening');
  const close = () => (server.close(), sockets.forEach((socket) => socket.destroy()));
  return { server, seen, close, url: `${scheme}://127.0.0.1:${server.address().port}` };
};
