import type { Socket } from 'node:net';
import { EMPTY_BODY } from '../primitives/bytes.js';
import { nextTurn } from '../primitives/timers.js';

type WriteCallback = (error?: Error | null) => void;

interface SocketHandle {
  readonly _parent?: SocketHandle;
  readonly writeQueueSize?: number;
}

/**
 * A server that refuses an upload answers and closes, which makes our next write fail. Node.js would destroy
 * the socket there and then, with the answer unread, so the failure is made to wait for one round of reading.
 */
export function delayWriteErrors(socket: Socket): void {
  const write = socket._write.bind(socket);
  const writev = socket._writev?.bind(socket);
  socket._write = (chunk, encoding, callback) => write(chunk, encoding, patient(callback));
  if (writev) socket._writev = (chunks, callback) => writev(chunks, patient(callback));
}

function patient(callback: WriteCallback): WriteCallback {
  return (error) => (error ? nextTurn(() => nextTurn(() => callback(error))) : callback());
}

/** The same chunks, with a call once undici has written the last of them, and the system has taken it. */
export async function* untilFlushed(
  body: AsyncIterable<Buffer>,
  socket: Socket,
  onFlushed: () => void,
): AsyncGenerator<Buffer> {
  yield* body;
  nextTurn(() => {
    if (!socket.writable) return;
    if (socket.writableLength === 0) onFlushed();
    else afterWrites(socket, (haveLeft) => haveLeft && onFlushed());
  });
}

/** Calls back once what has been written has left, or never will. */
export function afterWrites(socket: Socket, done: (haveLeft: boolean) => void): void {
  // A write that fails is told before the socket is destroyed, and one that a destroy cancels is told with no error.
  socket.write(EMPTY_BODY, (error) => done(!error && !socket.destroyed));
}

/**
 * Whether some of what was written has yet to reach the system. TLS tells of a finished write a turn late, when its
 * answer may have been read already. So the TCP handle under it is asked, where there is one.
 */
export function holdsUnsent(socket: Socket): boolean {
  let under = (socket as { _handle?: SocketHandle | null })._handle?._parent;
  // An https proxy adds a second layer of TLS.
  while (under?._parent) under = under._parent;
  return socket.writableLength > 0 && !socket.writableEnded && under?.writeQueueSize !== 0;
}
