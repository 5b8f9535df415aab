import { isIP, type Socket } from 'node:net';
import { RecentMap } from '../../kernel/collections/recent-map.js';
import { Failure, messageOf } from '../../kernel/errors.js';
import { authorityOf, type Endpoint } from './endpoint.js';
import { tlsFailure } from './faults.js';
import type { TlsOptions, TlsSettings } from './tls-options.js';
import nodeTls, { connect, type ConnectionOptions, createSecureContext, type TLSSocket } from 'node:tls';

/** With whom a handshake is made, and what is offered to them. */
export type TlsPeer = 'http1' | 'http2' | 'proxy';

export type Handshake = (socket: Socket, endpoint: Endpoint) => Promise<Socket>;

const MOST_CONNECTORS = 64;
const MOST_SESSIONS = 100;
const LONGEST_PAUSE = 64;

/**
 * One server's latest session. Restoring it parses certificates, which costs a fifth of a handshake, and many
 * servers hand out sessions that they never resume. So after failures in a row, ever more handshakes go without.
 */
interface Resumption {
  session: Buffer | undefined;
  declined?: Buffer | undefined;
  failures: number;
  pause: number;
}

/** One connector per TLS setting: it holds the parsed certificates and the sessions to resume. */
export class TlsConnectors {
  private readonly handshakes = new RecentMap<string, Handshake>(MOST_CONNECTORS);

  get(tls: TlsSettings | undefined, peer: TlsPeer): Handshake {
    const key = `${peer} ${tls?.key ?? ''}`;
    const handshake = this.handshakes.get(key) ?? connectorFor(optionsFor(tls?.options ?? {}, peer));
    this.handshakes.set(key, handshake);
    return handshake;
  }
}

function verifiesByDefault(): boolean {
  return process.env.NODE_TLS_REJECT_UNAUTHORIZED !== '0';
}

function optionsFor(given: TlsOptions, peer: TlsPeer): ConnectionOptions {
  // A proxy is judged by the same trust, but the name and the client certificate are for the server.
  const { ca, rejectUnauthorized = verifiesByDefault() } = given;
  const options: TlsOptions = peer === 'proxy' ? { ca, rejectUnauthorized } : given;
  try {
    const secureContext = options.secureContext ?? createSecureContext(options);
    // Some servers take the first protocol that they know.
    return { ...options, secureContext, ALPNProtocols: peer === 'http2' ? ['h2', 'http/1.1'] : ['http/1.1'] };
  } catch (error) {
    throw Failure.from(error, 'INVALID_REQUEST', 'tls is not usable');
  }
}

function connectorFor(options: ConnectionOptions): Handshake {
  const sessions = new RecentMap<string, Resumption>(MOST_SESSIONS);
  return (plain, endpoint) =>
    new Promise<Socket>((resolve, reject) => {
      const { hostname: host, port } = endpoint;
      const key = authorityOf(endpoint);
      // A server name is neither an address nor ends in a dot (RFC 6066, 3).
      const servername = (options.servername || (isIP(host) ? '' : host)).replace(/\.$/, '') || undefined;
      const resumption = sessions.get(key) ?? { session: undefined, failures: 0, pause: 0 };
      const session = resumption.pause-- > 0 ? undefined : resumption.session;
      const wantsSession = resumption.pause <= 0;
      let isNameChecked = false;
      const socket = connect({
        ...options,
        socket: plain,
        host,
        port,
        servername,
        session,
        checkServerIdentity(name, certificate) {
          isNameChecked = true;
          return (options.checkServerIdentity ?? nodeTls.checkServerIdentity)(name, certificate);
        },
      });
      if (wantsSession)
        socket.on('session', (offered: Buffer) =>
          sessions.set(key, Object.assign(resumption, { session: offered })),
        );
      const fail = (error: Error): void => {
        sessions.delete(key);
        reject(error);
      };
      const onClose = (): void => fail(new Error('the connection closed'));
      socket.once('error', fail).once('secureConnect', () => {
        const mismatch = isNameChecked ? undefined : checkName(socket, servername ?? host, options);
        if (mismatch) {
          fail(mismatch);
          socket.destroy();
          return;
        }
        if (session) noteOffer(resumption, session, socket.isSessionReused());
        plain.off('close', onClose);
        resolve(socket.off('error', fail));
      });
      socket.on('error', (error: Error) => {
        // Node.js reports a damaged record or an alert but leaves the socket open, to end as if all were well.
        socket.destroy(error);
      });
      plain.once('close', onClose);
    }).catch((error: unknown) => Promise.reject(tlsFailure(error)));
}

/** Bun 1.3 checks the chain but not the name, and does not call the caller's `checkServerIdentity` either. */
function checkName(socket: TLSSocket, name: string, options: ConnectionOptions): Error | undefined {
  const { rejectUnauthorized = verifiesByDefault(), checkServerIdentity = nodeTls.checkServerIdentity } =
    options;
  // A resumed session had its name checked when it was made.
  if (!rejectUnauthorized || socket.isSessionReused()) return undefined;
  try {
    return checkServerIdentity(name, socket.getPeerCertificate(true));
  } catch (error) {
    return new Error(messageOf(error), { cause: error });
  }
}

/** A session that is declined in several handshakes at once, as after a change of the server's keys, counts once. */
function noteOffer(resumption: Resumption, session: Buffer, resumed: boolean): void {
  if (resumed) resumption.failures = 0;
  else if (session !== resumption.declined) resumption.failures++;
  else return;
  resumption.declined = resumed ? undefined : session;
  resumption.pause = Math.min(2 ** resumption.failures - 2, LONGEST_PAUSE);
}
