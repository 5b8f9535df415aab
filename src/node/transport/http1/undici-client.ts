import type { Socket } from 'node:net';
import type { Client } from 'undici';
import { soon } from '../../../kernel/scheduling/clock.js';
import { cutOff, exchangeFailure } from '../faults.js';
import UndiciClient from './load-client.cjs';

/**
 * An undici client on one socket that is already open. It never reconnects: a request that finds the socket
 * gone fails unsent, and whoever sent it decides what happens next.
 */
export function clientOn(socket: Socket, origin: string, options: Client.Options): Client {
  let unused = true;
  return new UndiciClient(origin, {
    ...options,
    // undici's timers tick twice a second and fire early or late, so we keep our own.
    headersTimeout: 0,
    bodyTimeout: 0,
    connect(_where, callback) {
      const usable = unused;
      unused = false;
      // undici does not go on with its queue after a connector that answers synchronously.
      soon(() => {
        if (usable && !socket.destroyed) return callback(null, socket);
        // Always an error of ours: given one of its own back, undici would ask again without end.
        callback(exchangeFailure(socket.errored ?? cutOff()), null);
      });
    },
  });
}
