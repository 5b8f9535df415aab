import { connect, type NetConnectOpts, type Socket } from 'node:net';
import { codeOf, Failure, ignore, messageOf } from '../../kernel/errors.js';
import { afterRealDelay } from '../primitives/timers.js';
import { authorityOf } from './endpoint.js';

/** RFC 8305's delay before the next address is tried beside the earlier ones. */
const STAGGER = 250;
/** More than one read brings. With less, Node.js stops and restarts polling the socket after each. */
const READ_AHEAD = 128 * 1024;

/**
 * Connects to whichever place answers first. Node.js's `autoSelectFamily` drops an attempt when it starts
 * the next, so it fails on a slow link, or after a busy spell, where this succeeds.
 */
export function connectToAny(places: NetConnectOpts[], signal: AbortSignal): Promise<Socket> {
  return new Promise((resolve, reject) => {
    const untried = [...places];
    const trying = new Set<Socket>();
    const errors: Error[] = [];
    const reasons: string[] = [];
    let callOff = ignore;

    const finish = (winner?: Socket): void => {
      callOff();
      signal.removeEventListener('abort', giveUp);
      for (const socket of trying) if (socket !== winner) socket.destroy();
      trying.clear();
    };
    const giveUp = (): void => {
      finish();
      reject(new Failure('CONNECT_FAILED', `could not connect to ${reasons.join(' or ')}`, errors.at(-1)));
    };
    const tryNext = (): void => {
      callOff();
      const place = untried.shift();
      if (place === undefined) return trying.size === 0 ? giveUp() : undefined;
      const options = { ...place, noDelay: true, readableHighWaterMark: READ_AHEAD };
      const socket = connect(options);
      trying.add(socket);
      // This listener stays, so that the winner is never without one as it changes hands.
      socket.on('error', (error) => {
        if (!trying.delete(socket)) return;
        errors.push(error);
        reasons.push(`${nameOf(place)} (${codeOf(error) ?? messageOf(error)})`);
        tryNext();
      });
      socket.once('connect', () => {
        finish(socket);
        resolve(socket);
      });
      if (untried.length > 0) callOff = afterRealDelay(STAGGER, tryNext);
    };

    signal.throwIfAborted();
    signal.addEventListener('abort', giveUp);
    tryNext();
  });
}

function nameOf(place: NetConnectOpts): string {
  if ('path' in place) return place.path;
  const from = place.localAddress ? ` from ${place.localAddress}` : '';
  return authorityOf({ hostname: place.host!, port: place.port }) + from;
}
