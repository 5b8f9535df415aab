import type { Socket } from 'node:net';
import { afterRealDelay } from '../../primitives/timers.js';
import { cutOff } from '../faults.js';

const PERIOD = 500;

/**
 * Destroys an HTTP/2 session's socket once the system has dropped its connection, if Node.js fails to.
 *
 * Node.js 20 ignores a session's failed write. The next write then never ends, and a session does not read while it
 * writes. So a reset that is met by a write would go unseen, and each stream would wait for its timeout.
 */
export function watchForReset(socket: Socket): void {
  let readWhenGone: number | undefined;
  const look = (): void => {
    if (socket.destroyed) return;
    // What arrived before the reset is given time to be read.
    if (socket.bytesRead === readWhenGone) return void socket.destroy(cutOff());
    if (isGone(socket)) readWhenGone = socket.bytesRead;
    afterRealDelay(PERIOD, look);
  };
  afterRealDelay(PERIOD, look);
}

/** `remoteAddress` would tell, but it keeps its first answer. */
function isGone(socket: Socket): boolean {
  const { _handle: handle } = socket as {
    _handle?: { getpeername?(into: object): number | undefined } | null;
  };
  return (handle?.getpeername?.({}) ?? 0) < 0;
}
