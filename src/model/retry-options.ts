import {
  checkArray,
  checkCount,
  checkDuration,
  checkFields,
  checkFunction,
  checkText,
  refuse,
} from './checks.js';
import type { RequestError } from './errors.js';
import type { SubmittedRequest } from './options.js';
import type { HttpResponse } from './response.js';

/** An attempt that went wrong, as `retry.when` and the `retry` event see it. */
export interface FailedAttempt<Context = unknown> {
  /** The request it belongs to. */
  request: SubmittedRequest<Context>;
  /** Which attempt this was: 1 for the first try. */
  attempt: number;
  /** The response, if the attempt got one. Its body is empty for a request with a `sink`. */
  response?: HttpResponse | undefined;
  /** The error, if the attempt did not get a whole response. */
  error?: RequestError<Context> | undefined;
}

/** When and how often a request is tried again. */
export interface RetryOptions<Context = unknown> {
  /** Retries after the first try. Default 2. */
  limit?: number | undefined;
  /** The methods that may be retried. Default: GET, HEAD, PUT, DELETE, OPTIONS, TRACE and QUERY. */
  methods?: readonly string[] | undefined;
  /** The statuses that are retried. Default: 408, 429, 500, 502, 503 and 504. */
  statuses?: readonly number[] | undefined;
  /**
   * The first backoff, default 250. It doubles with each retry, and a random half to whole of it is waited.
   * A function gets the number of the failed attempt and returns the exact wait.
   */
  delay?: number | ((attempt: number) => number) | undefined;
  /** The longest wait, default 60000. A response whose Retry-After is longer is returned instead. */
  maxDelay?: number | undefined;
  /**
   * Decides in place of the rules for errors and statuses; `undefined` leaves it to them. It is asked about
   * errors, statuses from 400 up and those in `statuses`, while `limit` and `methods` allow a retry.
   */
  when?(this: void, failed: FailedAttempt<Context>): boolean | undefined;
}

export interface RetryPolicy {
  readonly limit: number;
  readonly methods: ReadonlySet<string>;
  readonly statuses: ReadonlySet<number>;
  readonly delay: number | ((attempt: number) => number);
  readonly maxDelay: number;
  readonly when: RetryOptions['when'];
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

const DEFAULTS: RetryPolicy = {
  limit: 2,
  methods: IDEMPOTENT_METHODS,
  statuses: new Set([408, 429, 500, 502, 503, 504]),
  delay: 250,
  maxDelay: 60_000,
  when: undefined,
};

export function readRetry(value: unknown): RetryPolicy | undefined {
  if (value === false || value === 0) return undefined;
  if (typeof value === 'number') return { ...DEFAULTS, limit: checkCount('retry', value) };
  if (typeof value !== 'object') return refuse('retry', 'a count, an object or false', value);
  const { limit, methods, statuses, delay, maxDelay, when } = checkFields(
    'retry',
    value,
    Object.keys(DEFAULTS),
  );
  const policy = { ...DEFAULTS };
  if (limit !== undefined) policy.limit = checkCount('retry.limit', limit);
  if (methods !== undefined) policy.methods = new Set(checkArray('retry.methods', methods).map(readMethod));
  if (statuses !== undefined)
    policy.statuses = new Set(checkArray('retry.statuses', statuses).map(readStatus));
  if (typeof delay === 'function') policy.delay = delay as RetryPolicy['delay'];
  else if (delay !== undefined) policy.delay = checkDuration('retry.delay', delay);
  if (maxDelay !== undefined) policy.maxDelay = checkDuration('retry.maxDelay', maxDelay);
  if (when !== undefined) policy.when = checkFunction<NonNullable<RetryPolicy['when']>>('retry.when', when);
  return policy.limit > 0 ? policy : undefined;
}

function readMethod(value: unknown): string {
  return checkText('each of retry.methods', value).toUpperCase();
}

function readStatus(value: unknown): number {
  return typeof value === 'number' && Number.isInteger(value) && value >= 200 && value <= 999
    ? value
    : refuse('each of retry.statuses', 'an HTTP status', value);
}
