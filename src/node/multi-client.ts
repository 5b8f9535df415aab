import { addFeatures, Client, type ClientMembers } from '../kernel/client.js';
import { messageOf } from '../kernel/errors.js';
import { type Requester, scopeOf } from '../kernel/requester.js';
import type { ClientOptions } from '../kernel/types/client-options.js';
import { type ConnectOptions, RawConnections } from './connect/connect.js';
import type { RawConnection } from './connect/raw-connection.js';
import { NODE_FEATURES, nodeParts } from './parts.js';
import type { Pool } from './transport/pool.js';

/**
 * Runs many HTTP requests at once, within limits. Every request ends exactly once, in a `response`, `error`
 * or `cancel` event, and its handle's promise agrees.
 *
 * @typeParam Context - The type of the `context` that your requests carry.
 */
export class MultiClient<Context = unknown> extends Client<Context> {
  readonly #pool: Pool;
  readonly #raw: RawConnections;

  /** Throws a `TypeError` that names the option, if one is unknown or has a bad value. */
  constructor(options: ClientOptions<Context> = {}) {
    const { pool, ...parts } = nodeParts(options);
    super(parts);
    const { base } = scopeOf(this);
    try {
      if (base.tls) pool.tlsConnectors.get(base.tls, pool.settings.http2 ? 'http2' : 'http1');
    } catch (cause) {
      throw new TypeError(messageOf(cause), { cause });
    }
    this.#pool = pool;
    this.#raw = new RawConnections(pool, base);
  }

  /** The open connections, and how many of them are unused. */
  get connections(): { open: number; idle: number } {
    return this.#pool.counts;
  }

  /**
   * Opens a raw connection, TCP for an http URL and TLS for an https one, through the same DNS, proxy, TLS
   * settings and address guard as requests. It takes no slot, and stays open until it is closed.
   */
  connect(url: string | URL, options: ConnectOptions = {}): Promise<RawConnection> {
    return this.#raw.open(url, options);
  }

  /** Closes the unused connections, and returns how many there were. */
  closeIdleConnections(): number {
    return this.#pool.closeIdle();
  }

  /**
   * Refuses new requests, resumes, finishes those that were accepted, and closes the connections. With a `timeout`,
   * those that are unfinished after so many milliseconds are cancelled.
   */
  override close(options: { timeout?: number | undefined } = {}): Promise<void> {
    const closed = super.close(options);
    this.#raw.refuseNew();
    return closed;
  }

  /** Refuses new requests, cancels the unfinished ones, and closes all connections, raw ones too. */
  override destroy(): Promise<void> {
    this.#raw.destroy();
    return super.destroy();
  }
}

/** `addFeatures` gives the class these members. */
export interface MultiClient<Context = unknown> extends Requester<Context>, ClientMembers {}

addFeatures(MultiClient, NODE_FEATURES);
