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

/** A list makes no sense in these, so only the first counts, as in node:http. */
const SINGLE_VALUED = new Set([
  'content-length',
  'content-type',
  'etag',
  'last-modified',
  'location',
  'retry-after',
]);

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
