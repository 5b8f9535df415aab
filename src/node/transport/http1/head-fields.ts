import type { HeaderMap } from '../../../kernel/messages/headers.js';

const SPACE = 0x20;

const latest: { written: string; name: string }[] = [];

/**
 * The fields of a head that undici has accepted, by their lower-case names. The repair stage has it as text already,
 * and cutting that up is far cheaper than decoding each of undici's buffers.
 */
export function fieldsOf(head: string): HeaderMap {
  const fields: HeaderMap = {};
  let at = head.indexOf('\n') + 1;
  for (let line = 0, end; (end = head.indexOf('\r', at)) > at; at = end + 2, line++) {
    const colon = head.indexOf(':', at);
    const name = nameOf(head.slice(at, colon), line);
    const value = head.slice(colon + (head.charCodeAt(colon + 1) === SPACE ? 2 : 1), end);
    const earlier = Object.hasOwn(fields, name) ? fields[name] : undefined;
    if (Array.isArray(earlier)) earlier.push(value);
    else if (earlier !== undefined) fields[name] = [earlier, value];
    else if (name !== '__proto__') fields[name] = value;
    else Object.defineProperty(fields, name, { value, enumerable: true, writable: true, configurable: true });
  }
  return fields;
}

/** Responses in a row mostly have the same names on the same lines, and a name that has been a key is quick to use again. */
function nameOf(written: string, line: number): string {
  if (latest[line]?.written !== written) latest[line] = { written, name: written.toLowerCase() };
  return latest[line].name;
}
