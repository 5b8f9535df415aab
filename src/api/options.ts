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
