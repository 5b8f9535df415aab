import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import { serverIdentity } from './certificates.js';
import { listen, serveSocket } from './servers.js';

// Whatever host they are asked for, these proxies connect to its port on loopback.

function splice(socket, port, greeting) {
  const upstream = net.connect(port, '127.0.0.1', () => {
    socket.write(greeting);
    socket.pipe(upstream).pipe(socket);
  });
  upstream.on('error', () => socket.destroy());
  socket.on('error', () => {}).on('close', () => upstream.destroy());
}

/** An HTTP proxy. `seen` holds forwarded requests and `tunnels` the CONNECTs. */
export async function serveProxy({ credentials = '', secure = false, connectStatus = 200 } = {}) {
  const expected = credentials && `Basic ${Buffer.from(credentials).toString('base64')}`;
  const refuses = (request) => expected && request.headers['proxy-authorization'] !== expected;
  const server = secure ? https.createServer(serverIdentity) : http.createServer();
  const tunnels = [];
  server.on('request', (request, response) => {
    if (refuses(request)) return void response.writeHead(407).end();
    const { port, pathname, search } = new URL(request.url);
    const { 'proxy-authorization': _ours, ...headers } = request.headers;
    const options = {
      host: '127.0.0.1',
      port,
      path: pathname + search,
      method: request.method,
      headers,
      agent: false,
    };
    const onward = http.request(options, (reply) =>
      reply.pipe(response.writeHead(reply.statusCode, reply.headers)),
    );
    request.pipe(onward.on('error', () => response.destroy()));
  });
  server.on('connect', (request, socket) => {
    tunnels.push(request);
    const status = refuses(request) ? 407 : connectStatus;
    if (status !== 200) socket.end(`HTTP/1.1 ${status} No\r\ncontent-length: 2\r\n\r\nno`);
    else splice(socket, Number(request.url.split(':').at(-1)), 'HTTP/1.1 200 Connected\r\n\r\n');
  });
  return Object.assign(await listen(server, secure ? 'https' : 'http'), { tunnels });
}

/** A SOCKS5 proxy. `asked` holds the names and IPv4 addresses asked for. `early` comes with its last reply. */
export async function serveSocks({ credentials = '', early = '' } = {}) {
  const asked = [];
  const handshake = async (socket) => {
    const read = async () => (await once(socket, 'data'))[0];
    await read();
    socket.write(Buffer.from([5, credentials ? 2 : 0]));
    if (credentials) {
      const login = await read();
      const given = `${login.subarray(2, 2 + login[1])}:${login.subarray(3 + login[1])}`;
      if (given !== credentials) return void socket.end(Buffer.from([1, 1]));
      socket.write(Buffer.from([1, 0]));
    }
    const request = await read();
    asked.push(request[3] === 3 ? request.subarray(5, -2).toString() : request.subarray(4, -2).join('.'));
    const granted = Buffer.from([5, 0, 0, 1, 0, 0, 0, 0, 0, 0, ...Buffer.from(early)]);
    splice(socket, request.readUInt16BE(request.length - 2), granted);
  };
  return Object.assign(await serveSocket((socket) => handshake(socket).catch(() => {})), { asked });
}
