import { channel } from 'node:diagnostics_channel';
import type { Socket } from 'node:net';
import { ignore } from '../model/errors.js';
import { soon } from '../model/timers.js';

const CREATE = channel('undici:request:create');
const SEND_HEADERS = channel('undici:client:sendHeaders');

interface Sent {
  readonly request: { path: string; body: unknown };
  readonly socket: Socket;
}

/** Finds the socket on which a caller's dispatcher sends a body in memory, if it uses one. */
export class SocketFinder {
  socket: Socket | undefined;
  private readonly look: (message: unknown) => void;

  /** `created` gives undici's own request, if it made that during the dispatch. A pool may make it later. */
  constructor(path: string, body: string | Buffer, created: () => object | undefined) {
    const hasBody = (sent: unknown): boolean =>
      typeof body === 'string' ? Buffer.isBuffer(sent) && sent.equals(Buffer.from(body)) : sent === body;
    this.look = (message) => {
      const { request, socket } = message as Sent;
      const isOurs = created() ? request === created() : request.path.endsWith(path) && hasBody(request.body);
      if (!isOurs) return;
      this.socket ??= socket;
      // Later, since a change during a publication may skip the next subscriber.
      soon(() => this.stop());
    };
    SEND_HEADERS.subscribe(this.look);
  }

  /** undici tells of the requests that it makes only while somebody listens. */
  during(dispatch: () => void): void {
    CREATE.subscribe(ignore);
    try {
      dispatch();
    } finally {
      CREATE.unsubscribe(ignore);
    }
  }

  stop(): void {
    SEND_HEADERS.unsubscribe(this.look);
  }
}
