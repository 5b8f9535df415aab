import { IDEMPOTENT_METHODS } from '../../kernel/messages/headers.js';
import {
  checkArray,
  checkCount,
  checkDuration,
  checkFields,
  checkFunction,
  checkText,
  refuse,
} from '../../kernel/options/checks.js';
import type { RetryRules } from '../health/index.js';
import type { FailedAttempt, RetryOptions } from './types.js';

export interface RetryPolicy extends RetryRules {
  readonly limit: number;
  /** Whether a request of any method is retried if it was never sent. */
  readonly anyUnsent: boolean;
  readonly delay: number | ((attempt: number, failed: FailedAttempt) => number);
  readonly maxDelay: number;
  readonly when: RetryOptions['when'];
}

const DEFAULTS: RetryPolicy = {
  limit: 2,
  methods: IDEMPOTENT_METHODS,
  anyUnsent: true,
  statuses: new Set([408, 429, 500, 502, 503, 504, 529]),
  delay: 250,
  maxDelay: 60_000,
  when: undefined,
};

export function readRetry(value: unknown): RetryPolicy | undefined {
  if (value === false || value === 0) return undefined;
  if (typeof value === 'number') return { ...DEFAULTS, limit: checkCount('retry', value) };
  if (typeof value !== 'object') return refuse('retry', 'a count, an object or false', value);
  const { limit, methods, statuses, delay, maxDelay, when } = checkFields('retry', value, [
    'limit',
    'methods',
    'statuses',
    'delay',
    'maxDelay',
    'when',
  ]);
  const policy = { ...DEFAULTS, anyUnsent: methods === undefined };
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
