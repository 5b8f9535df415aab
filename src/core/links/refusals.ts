import type { Call, Services } from '../chain/call.js';
import type { Link } from '../chain/link.js';
import type { Failure } from '../errors.js';
import { IDEMPOTENT_METHODS } from '../messages/methods.js';
import { holdOf, type PaceSigns, readPaceSigns } from '../messages/quota-headers.js';
import { type Feedback, gapAfter, type Verdict } from '../scheduling/pacing/pacer.js';

/** So many times a refused request goes straight back to its place. After that, it lets others go first. */
const PROMPT_RETURNS = 3;
/** A request that is refused this often, with others succeeding in between, is refused for its own sake. */
const MOST_STRIKES = 10;
/** From this many on, its refusals are no longer held against its key. */
const STRIKES_TO_EXCUSE = 3;
/** The longest that such a request waits between its tries, in doublings. */
const MOST_STRIKE_DOUBLINGS = 4;

const NO_SIGNS: PaceSigns = { quotas: [], refused: false, retryAfter: undefined };

/** The `adaptive` option: tells the key's pacer of each response, and puts a refused request back in the queue. */
export const resendRefused: Link = async (request, next, call) => {
  const { clock, scheduler, reporter } = call.services;
  let refusals = 0;
  let strikes = 0;
  let successes: number | undefined;
  let giveUpAt: number | undefined;
  for (;;) {
    const incoming = await next(request, call).catch((error: Failure) => {
      if (error.code?.endsWith?.('TIMEOUT')) report(call, NO_SIGNS, 'timedOut', refusals);
      throw error;
    });
    const head = incoming.response;
    const signs = readPaceSigns(head, Date.now());
    const pacer = call.slot.lane?.pacer;
    const verdict = report(call, signs, head.status < 500 ? 'answered' : 'failed', refusals);
    // A 503 does not promise that the server has done nothing.
    const safe = head.status !== 503 || IDEMPOTENT_METHODS.has(request.method);
    if (!signs.refused || !verdict?.patient || !safe || request.upload?.replayable === false) return incoming;

    const now = clock.now();
    giveUpAt ??= now + scheduler.lanes.pacers!.maxWait;
    const othersSucceed = pacer!.successes > (successes ?? Infinity);
    successes = pacer!.successes;
    strikes += Number(othersSucceed);
    if (othersSucceed && strikes === STRIKES_TO_EXCUSE) pacer!.excuse();
    if (strikes >= MOST_STRIKES || now + holdOf(signs) >= giveUpAt) return incoming;

    const late = refusals++ - PROMPT_RETURNS;
    const backoff =
      late < 0 ? 0 : holdOf(signs) + gapAfter(othersSucceed ? Math.min(late, MOST_STRIKE_DOUBLINGS) : late);
    pacer!.expectBack(now + backoff);
    reporter.log?.(call.handle, `queued again after ${head.status}`);
    incoming.discard();
    call.slot.leave();
    if (backoff > 0) await call.sleep(Math.min(backoff, giveUpAt - now));
  }
};

function report(
  { services, slot }: Call,
  signs: PaceSigns,
  outcome: Feedback['outcome'],
  refusals: number,
): Verdict | undefined {
  const { lane } = slot;
  const verdict = services.scheduler.report(slot, { ...signs, outcome, refusals });
  if (lane && verdict?.slowed) {
    const { heldFor: wait, maxConcurrency, rateLimit } = lane.describe();
    services.reporter.emit('throttle', {
      key: lane.key,
      reason: verdict.slowed,
      wait,
      maxConcurrency,
      rateLimit,
    });
  }
  return verdict;
}

/** Takes a retry or a hedge from the budget of the request's key. Without `adaptive`, there is no end to it. */
export function spendRetry({ scheduler, clock }: Services, key: string): boolean {
  return !scheduler.lanes.pacers || scheduler.lanes.peek(key).pacer!.budget.spend(clock.now());
}
