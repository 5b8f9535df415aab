import type { Socket } from 'node:net';
import { Failure } from '../../kernel/errors.js';
import type { Endpoint } from './endpoint.js';
import { proxyFailure } from './faults.js';
import type { ProxyServer } from './proxy.js';

/** The library's words for refusals that another try would meet again. */
const LASTING = /authentication|NotAllowed|NotSupported/i;

/** Asks a SOCKS5 proxy, on a socket to it, for a tunnel. Afterwards the socket leads to `target`. */
export async function socksTunnel(
  socket: Socket,
  proxy: ProxyServer,
  target: Endpoint,
  connectTimeout: number,
): Promise<void> {
  if (target.hostname.length > 255)
    throw new Failure('INVALID_REQUEST', 'the host name is too long for SOCKS5');
  const { SocksClient } = await import('socks');
  if (socket.destroyed) throw socket.errored ?? new Error('the connection closed');
  await SocksClient.createConnection({
    command: 'connect',
    existing_socket: socket,
    proxy: {
      type: 5,
      host: proxy.hostname,
      port: proxy.port,
      userId: proxy.credentials?.username,
      password: proxy.credentials?.password,
    },
    destination: { host: target.hostname, port: target.port },
    // The library's timer cannot be turned off, and holds the socket until it fires. Ours comes first.
    timeout: Math.ceil(Math.min(2 * connectTimeout + 1000, 600_000)),
  }).catch((error: Error) => {
    // The library's error carries its options, and with them the password.
    const failure = proxyFailure(proxy, new Error(error.message));
    failure.transient = !LASTING.test(error.message);
    throw failure;
  });

  // A moment later the library emits what it read past the handshake and sets the socket flowing.
  await new Promise<void>((resolve) => {
    const excess: Buffer[] = [];
    const keep = (chunk: Buffer): number => excess.push(chunk);
    socket.on('data', keep).once('resume', () => {
      socket.pause().off('data', keep);
      if (excess.length > 0) socket.unshift(Buffer.concat(excess));
      resolve();
    });
  });
}
