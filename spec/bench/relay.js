import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** Timers of one length fire in the order that they were set, so the bytes keep theirs. */
function forward(from, to, delay) {
  from.on('data', (chunk) => setTimeout(() => to.writable && to.write(chunk), delay));
  from.on('close', () => setTimeout(() => to.end(), delay));
  from.on('error', () => {});
}

/**
 * Puts a TCP relay in front of a server on loopback, which adds `roundTrip` milliseconds to each exchange.
 * It does not delay TCP's handshake, and has no backpressure, so it suits only small bodies.
 */
export async function behindRelay(server, roundTrip) {
  const sockets = new Set();
  const relay = createServer({ noDelay: true }, (near) => {
    const far = connect({ host: '127.0.0.1', port: Number(new URL(server.url).port), noDelay: true });
    forward(near, far, roundTrip / 2);
    forward(far, near, roundTrip / 2);
    for (const socket of [near, far]) sockets.add(socket.on('close', () => sockets.delete(socket)));
  });
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  return {
    url: `http://127.0.0.1:${relay.address().port}/`,
    stop() {
      relay.close();
      for (const socket of sockets) socket.destroy();
      return server.stop();
    },
  };
}
