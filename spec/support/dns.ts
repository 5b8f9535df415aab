import packet from 'dns-packet';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { afterTest } from './hooks.js';

const NO_SUCH_NAME = 3;

/**
 * A DNS server. A name's first label says how it is answered, and a later `late` delays its A record.
 * `asked` holds the names of A queries.
 */
export async function serveDns() {
  const socket = createSocket('udp4');
  const asked = [];
  socket.on('message', (message, { port, address }) => {
    const { id, questions } = packet.decode(message);
    const [{ name, type }] = questions;
    const kind = name.toLowerCase().split('.')[0];
    if (type === 'A') asked.push(name.toLowerCase());
    if (type === 'AAAA' && kind === 'mute') return;
    const data = type === 'A' ? '127.0.0.1' : kind === 'dual' && '::1';
    const answers =
      data && kind !== 'missing' ? [{ name, type, data, ttl: { brief: 1, zero: 0 }[kind] ?? 300 }] : [];
    const flags = packet.RECURSION_AVAILABLE | (kind === 'missing' ? NO_SUCH_NAME : 0);
    const send = () =>
      socket.send(packet.encode({ type: 'response', id, flags, questions, answers }), port, address);
    if (type === 'A' && name.includes('.late.')) setTimeout(send, 400);
    else send();
  });
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  afterTest(() => socket.close());
  return { asked, address: `127.0.0.1:${socket.address().port}` };
}
