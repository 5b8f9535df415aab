import type { RequestObject, RequestOptions } from '../index.js';

/** The request options that a job may set. None reaches the worker's files, proxy, TLS or address guard. */
const ALLOWED = [
  'method',
  'headers',
  'query',
  'json',
  'context',
  'priority',
  'limitKey',
  'cost',
  'timeout',
  'connectTimeout',
  'stallTimeout',
  'maxRedirects',
  'failOnStatus',
  'decompress',
] as const;

type Scalar = string | number | boolean;

/** A job's data: a request that JSON can hold. */
export interface JobData extends Pick<
  RequestOptions,
  Exclude<(typeof ALLOWED)[number], 'headers' | 'query'>
> {
  /** A plain object: a `Headers` would not survive being stored. */
  headers?: Record<string, string | number | string[]> | undefined;
  /** Text or a plain object, for the same reason. */
  query?: string | Record<string, Scalar | Scalar[]> | undefined;
  /** An absolute http or https URL. */
  url: string;
  /** The request's body, as text. */
  body?: string | undefined;
  /** `'base64'` if `body` stands for bytes. Default `'utf8'`. */
  bodyEncoding?: 'utf8' | 'base64' | undefined;
}

/** Throws a TypeError that names the field. The client checks the values of the allowed options. */
export function readJobData(data: unknown): RequestObject & { url: string } {
  if (typeof data !== 'object' || data === null) throw new TypeError('it must be an object with a url');
  const { url, body, bodyEncoding = 'utf8', ...options } = data as Record<string, unknown>;
  const forbidden = Object.keys(options).find((name) => !(ALLOWED as readonly string[]).includes(name));
  if (forbidden !== undefined) {
    throw new TypeError(`it cannot set "${forbidden}", only url, body, bodyEncoding, ${ALLOWED.join(', ')}`);
  }
  if (typeof url !== 'string' || !/^https?:\/\//i.test(url) || !URL.canParse(url)) {
    throw new TypeError('url must be an absolute http or https URL');
  }
  const { headers, limitKey, cost } = options;
  // These two are used before the client sees them.
  if (limitKey !== undefined && !(typeof limitKey === 'string' && limitKey))
    throw new TypeError('limitKey must be a non-empty string');
  if (cost !== undefined && !(typeof cost === 'number' && cost >= 0 && cost < Infinity))
    throw new TypeError('cost must be a number, 0 or more');
  const names = Array.isArray(headers)
    ? headers.map((pair: unknown[] | null) => pair?.[0])
    : Object.keys(headers ?? {});
  if (names.some((name) => /^proxy-authorization$/i.test(String(name)))) {
    throw new TypeError("headers cannot set proxy-authorization, which is the worker's");
  }
  return { ...options, url, body: readBody(body, bodyEncoding) };
}

function readBody(body: unknown, encoding: unknown): string | Buffer | undefined {
  if (encoding !== 'utf8' && encoding !== 'base64')
    throw new TypeError('bodyEncoding must be utf8 or base64');
  if (body === undefined || body === null) return undefined;
  if (typeof body !== 'string') throw new TypeError('body must be a string; for other values, use json');
  if (encoding === 'utf8') return body;
  // Buffer.from would skip what is not base64, and send something else than was meant.
  if (!/^[\w+/\r\n-]*=?=?$/.test(body.trimEnd())) throw new TypeError('body is not base64');
  return Buffer.from(body, 'base64');
}
