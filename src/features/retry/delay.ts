import { Failure } from '../../kernel/errors.js';
import type { ResponseHead } from '../../kernel/messages/response.js';
import { retryAfterOf, serverTime } from '../../kernel/messages/retry-after.js';
import { checkDuration } from '../../kernel/options/checks.js';
import { dropPromise } from '../../kernel/shapes.js';
import type { RetryPolicy } from './policy.js';
import type { FailedAttempt } from './types.js';

/** How long a response asks that nothing at all be sent to its host. */
export function holdAskedBy(
  head: ResponseHead,
  { statuses, maxDelay }: RetryPolicy,
  isRetried: boolean,
): number | undefined {
  const { status } = head;
  const wait =
    isRetried || status === 429 || status === 503 || status === 529 || statuses.has(status)
      ? retryAfterOf(head.headers, serverTime(head.headers, Date.now()))
      : undefined;
  return wait && wait <= maxDelay ? wait : undefined;
}

/**
 * How long to wait before the next attempt, or undefined if there is to be none.
 * Throws a `Failure` if one of the caller's functions does.
 */
export function retryDelay(
  policy: RetryPolicy,
  failed: FailedAttempt,
  transient: boolean,
): number | undefined {
  // A head counts though its body has failed.
  const { error, attempt, response = error?.response } = failed;
  const refused = response && (response.status >= 400 || policy.statuses.has(response.status));
  const asked = refused
    ? retryAfterOf(response.headers, serverTime(response.headers, Date.now()))
    : undefined;
  if (asked !== undefined && asked > policy.maxDelay) return undefined;
  const byRule = transient || (response !== undefined && policy.statuses.has(response.status));
  try {
    const verdict: unknown = policy.when?.(failed);
    if (dropPromise(verdict)) throw new TypeError('when must not return a promise');
    if (!(verdict ?? byRule)) return undefined;
    if (asked !== undefined) return asked;
    const { delay, maxDelay } = policy;
    if (typeof delay === 'function')
      return Math.min(checkDuration('what delay returns', delay(attempt, failed)), maxDelay);
    const longest = Math.min(delay * 2 ** Math.min(attempt - 1, 64), maxDelay);
    // Whole, so that a test can advance a fake clock by just this much.
    return Math.min(Math.ceil(longest * (0.5 + Math.random() / 2)), longest);
  } catch (thrown) {
    throw Failure.from(thrown, 'HOOK_FAILED', 'a function in retry failed');
  }
}
