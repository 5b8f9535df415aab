import type { HeaderMap } from '../../../kernel/messages/headers.js';

const SPACE = 0x20;

/**
 * The fields of a head that undici has accepted, by their lower-case names. The repair stage has it as text already,
 * and cutting that up is far cheaper than decoding each of undici's buffers.
 */
export function fieldsOf(head: string): HeaderMap {
  const fields: HeaderMap = {};
  for (let at = head.indexOf('\n') + 1, end; (end = head.indexOf('\r', at)) > at; at = end + 2) {
    const colon = head.indexOf(':', at);
    const name = head.slice(at, colon).toLowerCase();
    const value = head.slice(colon + (head.charCodeAt(colon + 1) === SPACE ? 2 : 1), end);
    const earlier = fields[name];
    if (earlier === undefined) fields[name] = value;
    else if (!Object.hasOwn(fields, name))
      Object.defineProperty(fields, name, { value, enumerable: true, writable: true, configurable: true });
    else if (typeof earlier === 'string') fields[name] = [earlier, value];
    else earlier.push(value);
  }
  return fields;
}
