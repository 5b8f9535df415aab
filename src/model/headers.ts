import { checkPairs, refuse } from './checks.js';

/** One request header's value. An array sends the header once per item; `undefined` removes it. */
export type HeaderValue = string | number | readonly string[] | undefined;

/** Request headers: an object, a `Headers` or pairs. Names are compared without regard to case. */
export type HeadersInput =
  | Readonly<Record<string, HeaderValue>>
  | Iterable<readonly [string, HeaderValue]>
  | readonly (readonly string[])[];

/** Lower-case names. `set-cookie` is always an array; other repeated headers are joined with commas. */
export type ResponseHeaders = Record<string, string | undefined> & { 'set-cookie'?: string[] };

/** Checked, with lower-case names. A name kept with `undefined` also suppresses our default for it. */
export type HeaderMap = Record<string, string | string[] | undefined>;

export const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;
const NOT_FIELD_TEXT = /[^\t\x20-\x7e\x80-\xff]/;
const CONNECTION_LEVEL = new Set(['transfer-encoding', 'keep-alive', 'upgrade']);

/** A list makes no sense in these, so only the first counts, as in node:http. */
const SINGLE_VALUED = new Set([
  'content-length',
  'content-type',
  'etag',
  'last-modified',
  'location',
  'retry-after',
]);

export function readHeaders(input: unknown): HeaderMap {
  const headers: HeaderMap = {};
  const repeats = Array.isArray(input);
  for (const [given, raw] of checkPairs('headers', input)) {
    const name = given.toLowerCase();
    if (!TOKEN.test(given) || name === '__proto__') {
      // Only the start is shown, in case a whole "name: secret" line was passed as the name.
      const start = JSON.stringify(/^.[\w-]*.?/s.exec(given)?.[0] ?? '');
      throw new TypeError(`headers has an invalid name, starting ${start}`);
    }
    if (name === 'expect') continue;
    const value = readValue(name, raw);
    const earlier = repeats && Object.hasOwn(headers, name) ? headers[name] : undefined;
    headers[name] = earlier === undefined || value === undefined ? value : [earlier, value].flat();
  }
  return headers;
}

function readValue(name: string, value: unknown): string | string[] | undefined {
  if (value === undefined) return undefined;
  if (CONNECTION_LEVEL.has(name))
    throw new TypeError(`headers.${name} cannot be set: the connection owns it`);
  if (Array.isArray(value) && value.length === 1) return readValue(name, readText(name, value[0]));
  if (Array.isArray(value) && name !== 'content-length') return value.map((item) => readText(name, item));
  const text = readText(name, value);
  if (name === 'content-length' && !/^\d+$/.test(text)) refuse('headers.content-length', 'digits', value);
  return text;
}

function readText(name: string, value: unknown): string {
  if (typeof value === 'number' && Number.isFinite(value)) return String(value);
  if (typeof value !== 'string') return refuse(`headers.${name}`, 'a string or a number', value);
  if (NOT_FIELD_TEXT.test(value)) {
    throw new TypeError(
      `headers.${name} holds a line break, a control character or a character beyond Latin-1`,
    );
  }
  return value.trim() === value ? value : value.replaceAll(/^[ \t]+|[ \t]+$/g, '');
}

/** A copy without the named headers, and without the marks of removed ones. */
export function omitHeaders(headers: HeaderMap, names: readonly string[] = []): HeaderMap {
  const kept: HeaderMap = {};
  for (const name in headers) {
    if (headers[name] !== undefined && !names.includes(name)) kept[name] = headers[name];
  }
  return kept;
}

/** Gives parsed headers their public shape, in place. */
export function toResponseHeaders(headers: HeaderMap): ResponseHeaders {
  for (const name in headers) {
    const value = headers[name];
    if (name === 'set-cookie') {
      if (typeof value === 'string') headers[name] = [value];
    } else if (typeof value === 'object') {
      headers[name] = SINGLE_VALUED.has(name) ? value[0] : value.join(', ');
    }
  }
  return headers as ResponseHeaders;
}
