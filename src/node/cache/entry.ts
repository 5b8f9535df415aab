import { copyHeaders, namesIn, type ResponseHeaders } from '../../kernel/messages/headers.js';
import { isSuccess, type ResponseHead } from '../../kernel/messages/response.js';
import { parseHttpDate } from '../../kernel/messages/retry-after.js';
import { type Directives, readDirectives, timeIn } from './directives.js';

const DAY = 86_400_000;
/** A Date header is in whole seconds. */
const DATE_PRECISION = 1000;
/** The statuses that may be kept without a stated lifetime (RFC 9110, 15.1). */
const HEURISTIC = new Set([200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501]);
const NEVER_STORED = new Set([206, 304, 428, 429, 431, 511]);
/** They describe one connection. A cookie is for the one response that set it, and a store is no place for it. */
const UNSTORED_HEADERS = [
  'connection',
  'keep-alive',
  'te',
  'transfer-encoding',
  'upgrade',
  'proxy-authenticate',
  'proxy-authentication-info',
  'proxy-authorization',
  'proxy-connection',
  'set-cookie',
];
/** They describe the stored bytes, which a 304 does not change. */
const BODY_HEADERS = ['content-length', 'content-encoding', 'content-md5', 'content-range', 'etag'];

/** A stored response. Times are milliseconds since 1970. */
export interface EntryData {
  readonly status: number;
  readonly statusText: string;
  readonly httpVersion: string;
  readonly headers: ResponseHeaders;
  /** As it was on the wire. Undefined for a redirect, whose body was not read. */
  readonly body: Buffer | undefined;
  /** What its request had in the headers that it varies by. */
  readonly variant: string;
  readonly sentAt: number;
  readonly receivedAt: number;
  /** What `cache.ttl` gave it. Null if a function left it to the server. */
  readonly ttl?: number | null | undefined;
  /** In a store: the marks that its URL had before it was sent. */
  readonly mark?: string | undefined;
  /** Set if `beforeSend` added credentials to its request. It then serves no request without a hook. */
  readonly isSigned?: true | undefined;
  /** If it set a cookie: the one jar that it may serve, or empty for callers without any. */
  readonly jar?: string | undefined;
}

/** A stored response, and how long RFC 9111 lets a private cache use it. */
export class Entry {
  readonly data: EntryData;
  readonly directives: Directives;
  /** The request headers that choose it. */
  readonly vary: readonly string[];
  /** Undefined if it states none, and none can be guessed. */
  readonly lifetime: number | undefined;
  private readonly initialAge: number;

  constructor(data: EntryData) {
    const { headers, sentAt, receivedAt } = data;
    const date = dateIn(headers.date) ?? receivedAt;
    // Of a list the first counts, and one that starts with no number is ignored (RFC 9111, 5.1).
    const age = 1000 * Number(/^\d+/.exec(headers.age ?? '')?.[0] ?? 0);
    this.data = data;
    this.directives = readDirectives(headers['cache-control']);
    this.vary = varyOf(headers);
    this.lifetime = this.lifetimeFrom(date);
    this.initialAge = Math.max(receivedAt - date - DATE_PRECISION, age + Math.max(receivedAt - sentAt, 0));
  }

  /** Whether `cache.ttl` may have it stored, whatever its Cache-Control says. */
  get takesTtl(): boolean {
    return isSuccess(this.data.status) && this.data.status !== 206 && !this.vary.includes('*');
  }

  /** Whether its headers allow it to be stored, and it could be of use. */
  get isStorable(): boolean {
    const { status } = this.data;
    const { directives, vary, lifetime } = this;
    if (NEVER_STORED.has(status) || directives.has('no-store') || vary.includes('*')) return false;
    if (directives.has('must-understand') && !HEURISTIC.has(status)) return false;
    return lifetime !== undefined || (this.conditions !== undefined && this.mayBeGuessed);
  }

  /** The headers that ask whether it still holds, if it has a validator. */
  get conditions(): Record<string, string> | undefined {
    const { etag, 'last-modified': modified } = this.data.headers;
    if (!etag && !modified) return undefined;
    return { ...(etag && { 'if-none-match': etag }), ...(modified && { 'if-modified-since': modified }) };
  }

  ageAt(now: number): number {
    return this.initialAge + Math.max(now - this.data.receivedAt, 0);
  }

  /** Negative while it is fresh. `ttl` stands in for all that its headers say of that. */
  staleFor(now: number, ttl: number | undefined): number {
    if (ttl !== undefined) return Math.max(now - this.data.receivedAt, 0) - ttl;
    const staleFor = this.ageAt(now) - (this.lifetime ?? 0);
    return this.directives.has('no-cache') ? Math.max(staleFor, 0) : staleFor;
  }

  /** Whether it may be used if it has been stale for less than `allowed`. */
  mayBeStale(allowed: number | undefined, now: number, ttl: number | undefined): boolean {
    const { directives } = this;
    if (allowed === undefined || directives.has('must-revalidate') || directives.has('no-cache'))
      return false;
    return this.staleFor(now, ttl) < allowed;
  }

  /** How long it is worth keeping. */
  usefulFor(now: number): number {
    const graces = ['stale-while-revalidate', 'stale-if-error'].map(
      (name) => timeIn(this.directives, name) ?? 0,
    );
    const freshFor = Math.max(-this.staleFor(now, undefined), -this.staleFor(now, this.data.ttl ?? 0), 0);
    return freshFor + Math.max(...graces, this.conditions ? DAY : 60_000);
  }

  /** Whether a 304 with these headers speaks of this response. Servers differ in when they call a tag weak. */
  isConfirmedBy({ etag }: ResponseHeaders): boolean {
    const own = this.data.headers.etag;
    return !etag || !own || etag.replace(/^W\//, '') === own.replace(/^W\//, '');
  }

  /** The same, with the headers and times of a 304. */
  updated({ headers, sentAt, receivedAt, mark, jar = this.data.jar }: EntryData): Entry {
    const { age: _age, date: _date, ...kept } = this.data.headers;
    const news = { ...headers };
    for (const name of BODY_HEADERS) delete news[name];
    return new Entry({ ...this.data, headers: { ...kept, ...news }, sentAt, receivedAt, mark, jar });
  }

  private get mayBeGuessed(): boolean {
    return HEURISTIC.has(this.data.status) || this.directives.has('public') || this.directives.has('private');
  }

  private lifetimeFrom(date: number): number | undefined {
    const { expires, 'last-modified': lastModified } = this.data.headers;
    const maxAge = timeIn(this.directives, 'max-age');
    if (maxAge !== undefined) return maxAge;
    if (expires !== undefined) return Math.max((dateIn(expires) ?? 0) - date, 0);
    const modified = this.mayBeGuessed ? dateIn(lastModified) : undefined;
    if (modified !== undefined) return Math.min(Math.max(date - modified, 0) / 10, DAY);
    return this.directives.has('stale-while-revalidate') || this.directives.has('stale-if-error')
      ? 0
      : undefined;
  }
}

export function storedHeaders({ headers }: ResponseHead): ResponseHeaders {
  const stored = copyHeaders(headers);
  for (const name of [...UNSTORED_HEADERS, ...namesIn(headers.connection)]) delete stored[name];
  // The values are slices, which would keep all the text that they were cut from.
  return JSON.parse(JSON.stringify(stored)) as ResponseHeaders;
}

/** An encoded body suits only those who accept the same, whether or not the server says so. */
function varyOf(headers: ResponseHeaders): string[] {
  const names = new Set(namesIn(headers.vary));
  if (headers['content-encoding'] !== undefined) names.add('accept-encoding');
  return [...names].sort();
}

function dateIn(header: string | undefined): number | undefined {
  return header === undefined ? undefined : parseHttpDate(header);
}
