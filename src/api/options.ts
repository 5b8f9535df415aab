import type { SignalLike } from '../index.js';
import { ApiError } from './api-error.js';
import { type Encoding, isRecord } from './encoding.js';

export function checkOptions(options: unknown, known: string[]): void {
  if (!isRecord(options)) throw new TypeError('options must be an object');
  const unknown = Object.keys(options).find((name) => !known.includes(name));
  if (unknown) throw new TypeError(`unknown option "${unknown}"; the options here are ${known.join(', ')}`);
  const { token } = options;
  if (token !== undefined && !(typeof token === 'string' && /^[!-~]([ -~]*[!-~])?$/.test(token))) {
    throw new TypeError('token must be printable ASCII, not empty, and without spaces at its ends');
  }
}

export function checkEncoding(name: string, value: Encoding): Encoding {
  const { contentType, encode, decode } = Object(value) as Record<string, unknown>;
  if (typeof contentType === 'string' && typeof encode === 'function' && typeof decode === 'function')
    return value;
  throw new TypeError(`${name} must have a contentType, and encode and decode functions`);
}

/** Limits on one call. Either ends it with `TRANSPORT_FAILED`. A handler that has begun is not stopped. */
export interface CallOptions {
  signal?: SignalLike | null | undefined;
  /** In milliseconds, from when the call starts. Default: the client's, and none for a local call; 0: none. */
  timeout?: number | undefined;
}

/** What follows a call's payload. Throws an `ApiError`, since it may well be a second payload. */
export function readCallOptions(rest: unknown[]): CallOptions {
  const [options = {}] = rest;
  const refusal = (problem: string): ApiError => new ApiError('BAD_PAYLOAD', problem);
  if (rest.length > 1 || !isRecord(options))
    throw refusal('A call takes one payload, and then { signal, timeout }');
  const { signal, timeout, ...others } = options as CallOptions;
  const [unknown] = Object.keys(others);
  if (unknown) throw refusal(`A call takes one payload, and then { signal, timeout }, not "${unknown}"`);
  if (timeout !== undefined && !(typeof timeout === 'number' && timeout >= 0)) {
    throw refusal('timeout must be a number of milliseconds, 0 or more');
  }
  if (signal !== undefined && signal !== null && typeof signal.addEventListener !== 'function')
    throw refusal('signal must be an AbortSignal');
  return { signal: signal ?? undefined, timeout };
}
