import { channel } from 'node:diagnostics_channel';
import type { Socket } from 'node:net';
import { soon } from '../model/timers.js';

const SEND_HEADERS = channel('undici:client:sendHeaders');

interface Sent {
  readonly request: { path: string; contentLength: unknown };
  readonly socket: Socket;
}

/** Of two uploads that look alike, each gets a socket of its own. */
const claimed = new WeakSet<object>();

/** Finds the socket on which a caller's dispatcher sends a body, if it uses one. Returns the way to stop looking. */
export function findSocket(path: string, length: number, onSocket: (socket: Socket) => void): () => void {
  const look = (message: unknown): void => {
    const { request, socket } = message as Sent;
    if (request.contentLength !== length || claimed.has(request) || !request.path.endsWith(path)) return;
    claimed.add(request);
    onSocket(socket);
    // Later, since a change during a publication may skip the next subscriber.
    soon(stop);
  };
  const stop = (): void => SEND_HEADERS.unsubscribe(look);
  SEND_HEADERS.subscribe(look);
  return stop;
}
