import { looksSecret } from '../messages/headers.js';
import type { Outgoing } from './outgoing.js';

const ids = new WeakMap<object, number>();
let lastId = 0;

/** Text that is the same only for the very same object, within this process. */
export function idOf(thing: object): string {
  if (!ids.has(thing)) ids.set(thing, ++lastId);
  return `#${ids.get(thing)}`;
}

/**
 * Text that differs for requests that a server may take for different callers'. It holds their credentials.
 * Undefined if that cannot be known, since `beforeSend` may add any.
 */
export function identityOf(request: Outgoing): string | undefined {
  const { settings, headers, trusted } = request;
  const { auth, beforeSend, backend } = settings;
  if (beforeSend) return undefined;
  const names = Object.keys(headers).filter((name) => headers[name] !== undefined && looksSecret(name));
  const token = trusted && typeof auth === 'function' ? idOf(auth) : '';
  return JSON.stringify([
    token,
    names.sort().map((name) => [name, headers[name]]),
    backend.identityOf(request),
  ]);
}
