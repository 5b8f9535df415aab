import { looksSecret } from '../messages/headers.js';
import type { Outgoing } from './outgoing.js';

const ids = new WeakMap<object, string>();

/** Text that is the same only for the very same object. It may reach a store that other processes share. */
export function idOf(thing: object): string {
  if (!ids.has(thing)) ids.set(thing, crypto.getRandomValues(new Uint32Array(4)).join('.'));
  return ids.get(thing)!;
}

/** The headers that may say who is calling, in a fixed order. */
export function credentialsOf({ headers }: Outgoing): [string, unknown][] {
  const names = Object.keys(headers).filter((name) => headers[name] !== undefined && looksSecret(name));
  return names.sort().map((name) => [name, headers[name]]);
}

/**
 * Differs, as JSON, for requests that a server may take for different callers'. It holds their credentials, but knows
 * nothing of those that `beforeSend` may add.
 */
export function identityOf(request: Outgoing): unknown[] {
  const { auth, backend } = request.settings;
  const token = request.trusted && typeof auth === 'function' ? idOf(auth) : '';
  return [token, credentialsOf(request), backend.identityOf(request)];
}
