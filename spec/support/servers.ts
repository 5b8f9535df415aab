import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import net from 'node:net';
import { serverIdentity } from './certificates.js';
import { afterTest } from './hooks.js';
import { freePorts } from './programs.js';

/** Starts a server for this test. `sockets` are its open connections, and `accepted` counts all it has had. */
export async function listen(server, scheme = 'http', address = '127.0.0.1') {
  const site = { server, url: '', host: '', port: 0, sockets: new Set(), accepted: 0, seen: [] };
  server.on('connection', (socket) => {
    site.accepted++;
    site.sockets.add(socket);
    socket.on('error', () => {}).on('close', () => site.sockets.delete(socket));
  });
  server.on('request', (request) => site.seen.push(request));
  await once(server.listen({ port: 0, host: address, backlog: 4096 }), 'listening');
  site.port = server.address().port;
  site.host = `${address.includes(':') ? `[${address}]` : address}:${site.port}`;
  site.url = `${scheme}://${site.host}`;
  afterTest(() => {
    server.close();
    for (const socket of site.sockets) socket.destroy();
  });
  return site;
}

export const ok = (_request, response) => response.end('ok');
export const never = () => {};

export async function bodyOf(request) {
  const chunks = [];
  for await (const chunk of request) chunks.push(chunk);
  return Buffer.concat(chunks);
}

/** Answers with the request, as JSON. The body has one character per byte. */
export function echo(request, response) {
  const { method, url, headers } = request;
  bodyOf(request).then(
    (body) => response.end(JSON.stringify({ method, url, headers, body: body.toString('latin1') })),
    () => {},
  );
}

/** A handler that always gives this answer. */
export function answer(status, headers = {}, body = '') {
  return (_request, response) => void response.writeHead(status, headers).end(body);
}

/** Uses each handler for one request, and the last for all that follow. */
export function inTurn(...handlers) {
  let turn = 0;
  return (request, response) => handlers[Math.min(turn++, handlers.length - 1)](request, response);
}

export function byPath(handlers, otherwise = echo) {
  return (request, response) => (handlers[request.url.split('?')[0]] ?? otherwise)(request, response);
}

export const after = (delay, handler) => (request, response) => setTimeout(handler, delay, request, response);
export const hangUp = (request) => request.socket.destroy();

export const serve = (handler = ok, address?) => listen(http.createServer(handler), 'http', address);

export function serveTls(handler = ok, options = {}) {
  return listen(https.createServer({ ...serverIdentity, ...options }, handler), 'https');
}

export function serveHttp2(handler?, options = {}) {
  return listen(http2.createSecureServer({ ...serverIdentity, ...options }, handler), 'https');
}

export const serveSocket = (onSocket, scheme?) =>
  listen(net.createServer({ noDelay: true }, onSocket), scheme);

/** Accepts, reads and says nothing. */
export const serveSilence = (scheme?) => serveSocket((socket) => socket.resume(), scheme);

/** Calls `reply(socket, turn)` for each request head on a connection. Text stands for a reply that writes it. */
export function serveRaw(reply) {
  return serveSocket((socket) => {
    let turn = 0;
    socket.on('data', (chunk) => {
      if (!/^[A-Z]+ \S+ HTTP/.test(chunk.toString('latin1'))) return;
      if (typeof reply === 'string') socket.write(reply, 'latin1');
      else reply(socket, turn++);
    });
  });
}

export const RAW_OK = 'HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\nok';

/** Holds every response until the test releases it. */
export async function serveHeld() {
  const held = [];
  const site = await serve((_request, response) => held.push(response));
  const release = () => held.splice(0).forEach((response) => response.end('ok'));
  return Object.assign(site, { held, release });
}

export async function deadUrl() {
  return `http://127.0.0.1:${(await freePorts(1))[0]}`;
}
