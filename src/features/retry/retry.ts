import { isStreamed } from '../../kernel/body/open-writer.js';
import { alreadySent } from '../../kernel/body/upload.js';
import { type Call, FINISHED } from '../../kernel/chain/call.js';
import { type Incoming, limitKeyOf, type Link } from '../../kernel/chain/link.js';
import { withBody, wrap } from '../../kernel/chain/responses.js';
import type { Failure } from '../../kernel/errors.js';
import type { ReceivedResponse } from '../../kernel/messages/response.js';
import { requestError } from '../../kernel/reporter.js';
import { backOff, Health, RetryVerdict } from '../health/index.js';
import { holdAskedBy, retryDelay } from './delay.js';
import type { RetryPolicy } from './policy.js';
import type { FailedAttempt, RetryEvent } from './types.js';

/** Tries a request again after a failure or a status that its `retry` option covers. */
export const tryAgain: Link = (request, next, call) => {
  const { handle, target, kernel } = call;
  const { clock, scheduler, reporter } = kernel;
  const policy = request.settings.retry as RetryPolicy;
  const hasHook = policy.when !== undefined || typeof policy.delay === 'function';
  let tries = 0;
  let attempt: Call;
  return target ? send().then(withRetriedBody) : send();

  async function send(): Promise<Incoming> {
    for (;;) {
      tries++;
      attempt = call.fork();
      let incoming: Incoming;
      try {
        incoming = await next(tries > 1 ? { ...request, isRetry: true } : request, attempt);
        hold(incoming, false);
        incoming = await withBody(
          incoming,
          attempt,
          hasHook && mayRetry(undefined) && (!policy.statuses.has(incoming.response.status) || 'short'),
        );
      } catch (error) {
        await recover(error as Failure);
        continue;
      }
      const { status } = incoming.response;
      const planned =
        status >= 400 || policy.statuses.has(status) ? plan(incoming.response, undefined) : undefined;
      if (policy.when) call.stateOf(RetryVerdict).listener?.(incoming.response, planned !== undefined);
      if (!planned) return incoming;
      hold(incoming, true);
      incoming.discard();
      await awaitRetry(planned, FINISHED);
    }
  }

  function hold({ request: sent, response }: Incoming, isRetried: boolean): void {
    const wait = holdAskedBy(response, policy, isRetried);
    if (wait) scheduler.hold(limitKeyOf(sent), clock.now() + wait);
  }

  /** A file can be continued, and a sink that has taken nothing can still take another response. */
  function withRetriedBody(incoming: Incoming): Incoming {
    if (!isStreamed(incoming.response, call)) return incoming;
    return wrap(incoming, incoming.response, (head) => readToEnd(incoming, head));
  }

  /** A loop, since a stream of events may be cut any number of times. */
  async function readToEnd(first: Incoming, head: ReceivedResponse | undefined): Promise<ReceivedResponse> {
    for (let incoming = first; ; incoming = await send()) {
      try {
        return await incoming.read(incoming === first ? head : undefined);
      } catch (error) {
        await recover(error as Failure);
      }
    }
  }

  /** Waits for the next try, or throws if there is to be none. */
  function recover(failure: Failure): Promise<void> {
    if (target?.hasAdvanced?.()) tries = 1;
    const planned = plan(attempt.response, failure);
    if (!planned) throw failure;
    return awaitRetry(planned, failure);
  }

  function mayRetry(failure: Failure | undefined): boolean {
    if (failure?.isFinal || call.stopped || tries > policy.limit || target?.committed) return false;
    return (
      policy.methods.has(request.method) ||
      (policy.anyUnsent && failure?.unsent === true && !attempt.answered)
    );
  }

  function plan(
    response: ReceivedResponse | undefined,
    failure: Failure | undefined,
  ): RetryEvent | undefined {
    if (!mayRetry(failure)) return undefined;
    const failed: FailedAttempt = { request: handle.request, attempt: tries };
    call.countTime();
    if (failure) failed.error = requestError(handle, failure, { ...call.stats }, response);
    else failed.response = response;
    const { pacing } = kernel.stateOf(Health);
    if (response && pacing?.isFutile(response)) return undefined;
    const backoff = retryDelay(policy, failed, failure?.transient ?? false);
    if (backoff === undefined) return undefined;
    const delay = Math.max(backoff, Math.ceil(pacing?.reserveRetry(limitKeyOf(request)) ?? 0));
    if (request.upload?.spent) throw alreadySent(failure);
    return { ...failed, delay };
  }

  function awaitRetry(planned: RetryEvent, reason: Error): Promise<void> {
    const { delay, error, response } = planned;
    attempt.stop(reason);
    if (call.stopped) throw call.stopped;
    call.keepResponse(attempt.lastResponse);
    const slept = backOff(request, call, delay);
    reporter.log?.(handle, `retrying in ${delay.toFixed(0)} ms after ${error?.code ?? response?.status}`);
    reporter.emit('retry', planned);
    return slept;
  }
};
