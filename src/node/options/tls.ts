import { createHash } from 'node:crypto';
import { idOf } from '../../features/callers/index.js';
import { checkBoolean, checkFields, checkFunction, refuse } from '../../kernel/options/checks.js';
import { TLS_OPTIONS, type TlsSettings } from '../network/tls-options.js';

export function readTls(value: unknown): TlsSettings | undefined {
  const given = checkFields('tls', value, TLS_OPTIONS);
  const options: Record<string, unknown> = {};
  for (const name of TLS_OPTIONS) {
    if (given[name] !== undefined) options[name] = name === 'secureContext' ? given[name] : copy(given[name]);
  }
  if (Object.keys(options).length === 0) return undefined;
  if ('rejectUnauthorized' in options) checkBoolean('tls.rejectUnauthorized', options.rejectUnauthorized);
  if ('servername' in options && typeof options.servername !== 'string')
    refuse('tls.servername', 'a string', options.servername);
  // Without showing the value, as the other checks and Node.js's own would.
  for (const name of ['passphrase', 'key', 'pfx']) {
    if (typeof options[name] === 'number') throw new TypeError(`tls.${name} must not be a number`);
  }
  if ('checkServerIdentity' in options) checkFunction('tls.checkServerIdentity', options.checkServerIdentity);
  return {
    options,
    key: createHash('sha256')
      .update(JSON.stringify(comparable(options)))
      .digest('base64'),
  };
}

function copy(value: unknown): unknown {
  if (value instanceof Uint8Array) return Buffer.from(value);
  return mapInside(value, copy) ?? value;
}

/** Data compares by content; functions and native objects can only compare by identity. */
function comparable(value: unknown): unknown {
  if (Buffer.isBuffer(value)) return { bytes: value.toString('latin1') };
  if (typeof value !== 'function' && (typeof value !== 'object' || value === null)) return value;
  const inside = mapInside(value, comparable);
  return inside ?? { identity: idOf(value) };
}

function mapInside(value: unknown, map: (item: unknown) => unknown): object | undefined {
  if (Array.isArray(value)) return value.map(map);
  if (typeof value !== 'object' || value === null || value.constructor !== Object) return undefined;
  return Object.fromEntries(Object.entries(value).map(([name, item]) => [name, map(item)]));
}
