/** One request header's value. An array sends the header once per item; `undefined` removes it. */
export type HeaderValue = string | number | readonly string[] | undefined;

/** Request headers: an object, a `Headers` or pairs. Names are compared without regard to case, and `null` removes one too. */
export type HeadersInput =
  | Readonly<Record<string, HeaderValue | null>>
  | Iterable<readonly [string, HeaderValue | null]>
  | readonly (readonly string[])[]
  // An interface has no index signature, so it fits only this.
  | object;

/** Lower-case names. `set-cookie` is always an array; other repeated headers are joined with commas. */
export type ResponseHeaders = Record<string, string | undefined> & { 'set-cookie'?: string[] };

/** Checked, with lower-case names. A name kept with `undefined` also suppresses our default for it. */
export type HeaderMap = Record<string, string | string[] | undefined>;

/** How the caller wrote the names that are not in lower case, by their lower-case forms. */
export type Spellings = Record<string, string>;

export const CREDENTIAL_HEADERS = ['authorization', 'cookie', 'x-api-key'];

export const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;

/** A list makes no sense in these, so only the first counts, as in node:http. */
const SINGLE_VALUED = new Set([
  'content-length',
  'content-type',
  'etag',
  'last-modified',
  'location',
  'retry-after',
]);

/** A deep copy, without the marks of removed headers. */
export function copyHeaders(headers: HeaderMap): HeaderMap {
  const kept: HeaderMap = {};
  for (const name in headers) if (headers[name] !== undefined) kept[name] = headers[name].slice();
  return kept;
}

/** Gives parsed headers their public shape, in place. */
export function toResponseHeaders(headers: HeaderMap): ResponseHeaders {
  for (const name in headers) {
    const value = headers[name];
    if (typeof value === 'object') {
      const values = value.map(trimSpace);
      headers[name] =
        name === 'set-cookie' ? values : SINGLE_VALUED.has(name) ? values[0] : values.join(', ');
    } else if (value !== undefined) {
      if (name === 'set-cookie') headers[name] = [trimSpace(value)];
      else if (isSpace(value.charCodeAt(0)) || isSpace(value.charCodeAt(value.length - 1)))
        headers[name] = trimSpace(value);
    }
  }
  return headers as ResponseHeaders;
}

/** `trim` would also take 0xA0, which is the last byte of some characters in UTF-8. */
export function trimSpace(text: string): string {
  let start = 0;
  let end = text.length;
  while (start < end && isSpace(text.charCodeAt(start))) start++;
  while (end > start && isSpace(text.charCodeAt(end - 1))) end--;
  return end - start === text.length ? text : text.slice(start, end);
}

function isSpace(code: number): boolean {
  return code === 0x20 || code === 0x09;
}

/** Whether a header of a service may go to another origin. Any other might be its secret. */
export function isHarmless(name: string): boolean {
  return /^(accept(-.*)?|content-.*|if-.*|user-agent|range|cache-control)$/.test(name);
}

/** The lower-case items of a header such as Vary or Connection. */
export function namesIn(header: string | undefined): string[] {
  if (!header) return [];
  const names = header.split(',').map((name) => name.trim().toLowerCase());
  return names.filter(Boolean);
}

export const IDEMPOTENT_METHODS: ReadonlySet<string> = new Set([
  'GET',
  'HEAD',
  'PUT',
  'DELETE',
  'OPTIONS',
  'TRACE',
  'QUERY',
]);

/** Those that change nothing on the server. */
export const SAFE_METHODS: ReadonlySet<string> = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'QUERY']);
