import type { Socket } from 'node:net';
import { createSecureContext } from 'node:tls';
import { buildConnector } from 'undici';
import { Failure } from '../model/errors.js';
import type { TlsOptions, TlsSettings } from '../model/tls.js';
import { authorityOf, type Endpoint } from '../model/url.js';
import { tlsFailure } from './faults.js';

/** With whom a handshake is made, and what is offered to them. */
export type TlsPeer = 'http1' | 'http2' | 'proxy';

export type Handshake = (socket: Socket, endpoint: Endpoint) => Promise<Socket>;

const MOST_CONNECTORS = 64;

/** One undici connector per TLS setting: it holds the parsed certificates and the sessions to resume. */
export class TlsConnectors {
  private readonly handshakes = new Map<string, Handshake>();

  get(tls: TlsSettings | undefined, peer: TlsPeer): Handshake {
    const key = `${peer} ${tls?.key ?? ''}`;
    const handshake = this.handshakes.get(key) ?? build(tls?.options ?? {}, peer);
    this.handshakes.delete(key);
    this.handshakes.set(key, handshake);
    if (this.handshakes.size > MOST_CONNECTORS) this.handshakes.delete(this.handshakes.keys().next().value!);
    return handshake;
  }
}

function build(given: TlsOptions, peer: TlsPeer): Handshake {
  // A proxy is judged by the same trust, but the name and the client certificate are for the server.
  const { ca, rejectUnauthorized = process.env.NODE_TLS_REJECT_UNAUTHORIZED !== '0' } = given;
  const options: TlsOptions = peer === 'proxy' ? { ca, rejectUnauthorized } : given;
  let connector: buildConnector.connector;
  try {
    const secureContext = options.secureContext ?? createSecureContext(options);
    connector = buildConnector({
      ...options,
      secureContext,
      allowH2: peer === 'http2',
      timeout: 0,
      keepAlive: false,
    });
  } catch (error) {
    throw Failure.from(error, 'INVALID_REQUEST', 'tls is not usable');
  }
  return (httpSocket, endpoint) =>
    new Promise<Socket>((resolve, reject) => {
      const { hostname, port } = endpoint;
      const where = {
        protocol: 'https:',
        host: authorityOf(endpoint),
        hostname,
        port: String(port),
        httpSocket,
      };
      connector(where, (error, socket) => {
        if (error) return reject(error);
        // Node.js reports a damaged record or an alert but leaves the socket open, to end as if all were well.
        resolve(socket.on('error', (fault: Error) => socket.destroy(fault)));
      });
      httpSocket.once('close', () => reject(new Error('the connection closed')));
    }).catch((error: unknown) => Promise.reject(tlsFailure(error)));
}
