import type { Socket } from 'node:net';

/** Takes what a socket received, `null` at its end, and passes on what the socket's reader is to see. */
export type SocketFilter = (chunk: Buffer | null, pass: (chunk: Buffer | null) => void) => void;

/**
 * Stands between a socket and its reader, which Node.js has no other way to do short of a second stream.
 * What `filter` throws ends the socket. Returns the way to leave the socket as it was found.
 */
export function filterSocket(socket: Socket, filter: SocketFilter): () => void {
  const push = socket.push.bind(socket);
  let hasRoom = true;
  const pass = (chunk: Buffer | null): void => void (hasRoom = push(chunk));
  socket.push = (chunk: Buffer | null) => {
    hasRoom = true;
    try {
      filter(chunk, pass);
    } catch (error) {
      socket.destroy(error as Error);
    }
    return hasRoom;
  };
  return () => void Reflect.deleteProperty(socket, 'push');
}
