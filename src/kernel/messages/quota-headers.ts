import type { ResponseHeaders } from './headers.js';
import { parseHttpDate, retryAfterOf, serverTime } from './retry-after.js';

/** One allowance that a response announces. */
export interface Quota {
  /** Tells it from the server's other quotas. */
  readonly name: string;
  readonly remaining: number;
  readonly limit: number | undefined;
  /** Milliseconds until there is more, if the server said. */
  readonly reset: number | undefined;
  /** The length of its window, if the server said. */
  readonly window?: number | undefined;
}

/** `RateLimit-Remaining` with any prefix, and with a unit before the last word or after it. */
const REMAINING = /^(?:[a-z]+-){0,3}rate-?limit-(?:([a-z-]+)-)?remaining(?:-([a-z-]+))?$/;
const NUMBER = /^\d{1,15}(\.\d+)?$/;
const DURATION = /^(?:(\d+)h)?(?:(\d+)m(?!s))?(?:(\d+(?:\.\d+)?)s)?(?:(\d+(?:\.\d+)?)ms)?$/;
const RFC_3339 = /^\d{4}-\d\d-\d\d[t ]\d\d:\d\d:\d\d(\.\d+)?(z|[+-]\d\d:\d\d)$/i;
const LIST_ITEM = /(?:"(?:[^"\\]|\\.)*"?|[^,"])+/g;
/** As seconds from now this would be 30 years, so a larger number is a time since 1970. */
const EPOCH_SECONDS = 1e9;
const MOST_QUOTAS = 8;
const REFUSALS = new Set([429, 503, 529]);
/** No real quota header comes near these. One that is longer is ignored, which bounds the work of reading it. */
const LONGEST_NAME = 100;
const LONGEST_VALUE = 2048;

/** The quotas among a response's headers, without those that make no sense. `now` is the server's time of day. */
export function readQuotas(headers: ResponseHeaders, now: number): Quota[] {
  const quotas = readStructured(headers, now);
  for (const name in headers) {
    const match = name.includes('remaining') && name.length <= LONGEST_NAME && REMAINING.exec(name);
    if (match) quotas.push(...readSeparate(headers, name, match[1] ?? match[2] ?? '', now));
  }
  return quotas.length > MOST_QUOTAS ? quotas.slice(0, MOST_QUOTAS) : quotas;
}

/** Most responses do not, and then their `Date` need not be parsed. */
function mentionsQuota(headers: ResponseHeaders): boolean {
  for (const name in headers) if (name === 'ratelimit' || name.includes('remaining')) return true;
  return false;
}

function valueOf(headers: ResponseHeaders, name: string): string | undefined {
  const value = headers[name];
  return value !== undefined && value.length <= LONGEST_VALUE ? value : undefined;
}

/** A header each for what remains, the limit and the reset. Some servers list several windows in them. */
function readSeparate(headers: ResponseHeaders, name: string, unit: string, now: number): Quota[] {
  const sibling = (word: string): string | undefined => valueOf(headers, name.replace('remaining', word));
  const limits = sibling('limit')?.split(',');
  const reset = sibling('reset-after') ?? sibling('reset') ?? '';
  const resets = parseHttpDate(reset) === undefined ? reset.split(',') : [reset];
  const windows = valueOf(headers, name)?.split(',', MOST_QUOTAS) ?? [];
  return windows.flatMap((remaining, index) =>
    quotaOf(
      index > 0 ? `${unit} ${index}` : unit,
      remaining.split(';')[0],
      limits?.[index]?.split(';')[0],
      resets[index],
      now,
      parametersOf(remaining.split(';')).w,
    ),
  );
}

/** The IETF's `RateLimit`: a dictionary in draft 7, and since then a list of items that name their policies. */
function readStructured(headers: ResponseHeaders, now: number): Quota[] {
  const text = valueOf(headers, 'ratelimit');
  if (text === undefined) return [];
  if (/(^|,)\s*remaining=/.test(text)) {
    const { remaining, limit, reset } = parametersOf(text.split(','));
    return quotaOf('', remaining, limit, reset, now);
  }
  const policies = new Map(itemsOf(valueOf(headers, 'ratelimit-policy') ?? ''));
  return itemsOf(text).flatMap(([name, { a, w: left, r = a, t = left }]) => {
    const policy = policies.get(name);
    if (!policy) return quotaOf(name, r, undefined, t, now);
    const { q, qu = '"requests"', w } = policy;
    return qu === '"requests"' ? quotaOf(`${name} requests`, r, q, t, now, w) : [];
  });
}

function itemsOf(list: string): [name: string, parameters: Record<string, string | undefined>][] {
  return (list.match(LIST_ITEM) ?? []).map((item) => {
    const [, name = '', rest = ''] = /^\s*("(?:[^"\\]|\\.)*"|[^;]*)(.*)/s.exec(item) ?? [];
    return [name, parametersOf(rest.split(';'))];
  });
}

function parametersOf(pairs: string[]): Record<string, string | undefined> {
  return Object.fromEntries(pairs.map((pair) => pair.trim().split('=', 2) as [string, string | undefined]));
}

function quotaOf(
  name: string,
  remaining: string | undefined,
  limit: string | undefined,
  reset: string | undefined,
  now: number,
  seconds?: string,
): Quota[] {
  const left = numberOf(remaining);
  if (left === undefined) return [];
  const quota = { name, remaining: left, limit: numberOf(limit), reset: resetOf(reset?.trim(), now) };
  const window = numberOf(seconds);
  return [window ? { ...quota, window: 1000 * window } : quota];
}

function numberOf(text: string | undefined): number | undefined {
  return text !== undefined && NUMBER.test(text.trim()) ? Number(text) : undefined;
}

function resetOf(text: string | undefined, now: number): number | undefined {
  if (!text) return undefined;
  const number = numberOf(text);
  if (number !== undefined) {
    if (number < EPOCH_SECONDS) return number * 1000;
    return Math.max((number < 1000 * EPOCH_SECONDS ? number * 1000 : number) - now, 0);
  }
  const duration = DURATION.exec(text)
    ?.slice(1)
    .map((part) => Number(part || 0));
  const time = duration ? now : RFC_3339.test(text) ? Date.parse(text) : parseHttpDate(text);
  const [hours = 0, minutes = 0, seconds = 0, milliseconds = 0] = duration ?? [];
  const wait = (time ?? Number.NaN) - now + ((hours * 60 + minutes) * 60 + seconds) * 1000 + milliseconds;
  return Number.isFinite(wait) ? Math.max(wait, 0) : undefined;
}

/** What a response says about the pace of further requests. */
export interface PaceSigns {
  readonly quotas: Quota[];
  /** The server's name for them, if it has others for other parts of its API, or for other routes. */
  readonly resource: string | undefined;
  readonly bucket: string | undefined;
  /** Whether it says that the request came too soon. */
  readonly refused: boolean;
  /** How long it asks that nothing be sent, if it is a refusal that says. */
  readonly retryAfter: number | undefined;
}

/** `ourTime` is the time of day. `isRefusal` overrules the status. */
export function readPaceSigns(
  { status, headers }: { status: number; headers: ResponseHeaders },
  ourTime: number,
  isRefusal?: boolean,
): PaceSigns {
  // What a cache has kept is out of date.
  const isAnnounced = mentionsQuota(headers) && !(Number(headers.age) > 0);
  const quotas = isAnnounced ? readQuotas(headers, serverTime(headers, ourTime)) : [];
  const resource = valueOf(headers, 'x-ratelimit-resource');
  const bucket = valueOf(headers, 'x-ratelimit-bucket');
  const wait = status < 400 && !isRefusal ? undefined : retryAfterOf(headers, serverTime(headers, ourTime));
  const refused =
    isRefusal ??
    (REFUSALS.has(status) || (status === 403 && (wait !== undefined || quotas.some(isExhausted))));
  return { quotas, resource, bucket, refused, retryAfter: refused ? wait : undefined };
}

/** How long to send nothing. A Retry-After outranks the quotas, of which the tightest holds. */
export function holdOf({ quotas, retryAfter }: PaceSigns): number {
  if (retryAfter !== undefined) return retryAfter;
  let longest = 0;
  for (const quota of quotas) if (isExhausted(quota)) longest = Math.max(longest, quota.reset ?? 0);
  return longest;
}

function isExhausted({ remaining }: Quota): boolean {
  return remaining < 1;
}
