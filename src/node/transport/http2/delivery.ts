import type { ClientHttp2Session } from 'node:http2';
import type { Socket } from 'node:net';
import { ignore } from '../../../kernel/errors.js';
import { afterRealDelay } from '../../primitives/timers.js';

/** The least time between PINGs, since servers take many for an attack. */
const GAP = 50;
const LONGEST_WAIT = 30_000;

/**
 * Tells when a server has read the uploads that it accepted, which it may answer first. If we closed before that, its
 * next frame would draw a reset, and the rest would be lost.
 */
export class Delivery {
  private readonly session: ClientHttp2Session;
  private readonly socket: Socket;
  private readonly onSettled: () => void;
  private accepted = 0;
  private confirmed = 0;
  private callOff = ignore;

  constructor(session: ClientHttp2Session, socket: Socket, onSettled: () => void) {
    this.session = session;
    this.socket = socket;
    this.onSettled = onSettled;
    socket.once('close', () => this.callOff());
  }

  get pending(): boolean {
    return this.confirmed < this.accepted && !this.socket.destroyed;
  }

  /** An upload has left, and has a 2xx. */
  add(): void {
    if (this.accepted++ === this.confirmed) this.askSoon();
  }

  private askSoon(): void {
    if (!this.socket.destroyed) this.callOff = afterRealDelay(GAP, () => this.ask());
  }

  private ask(): void {
    const { accepted, session } = this;
    this.callOff = afterRealDelay(LONGEST_WAIT, () => this.confirm(this.accepted));
    // After a GOAWAY, Node.js sends no PING. The server's close is then the sign.
    if (!session.destroyed) session.ping((error) => error ?? this.confirm(accepted));
  }

  private confirm(count: number): void {
    if (count <= this.confirmed) return;
    this.callOff();
    this.confirmed = count;
    if (this.pending) this.askSoon();
    else this.onSettled();
  }
}
