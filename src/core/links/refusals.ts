import { IDEMPOTENT_METHODS } from '../messages/methods.js';
import { holdOf, type PaceSigns, readPaceSigns } from '../messages/quota-headers.js';
import { type Feedback, gapAfter, type Verdict } from '../scheduling/pacing/pacer.js';
import type { RequestHandle } from '../client/handle.js';
import { limitKeyOf } from '../chain/outgoing.js';
import type { ExchangeContext, Policy, Services } from '../chain/policy.js';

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
export const pacing: Policy = {
  appliesTo: (_settings, { scheduler }) => scheduler.lanes.pacers !== undefined,

  followUp(head, context) {
    const { services, handle, hop, owner } = context;
    const signs = readPaceSigns(head, Date.now());
    const pacer = handle.lane?.pacer;
    const verdict = report(context, signs, head.status < 500 ? 'answered' : 'failed');
    // A 503 does not promise that the server has done nothing.
    const safe = head.status !== 503 || IDEMPOTENT_METHODS.has(hop.method);
    if (!signs.refused || !verdict?.patient || !safe || hop.upload?.replayable === false) return undefined;

    const now = services.clock.now();
    const giveUpAt = now + services.scheduler.lanes.pacers!.maxWait;
    const refusals = (owner.refusals ??= { count: 0, strikes: 0, successes: pacer!.successes, giveUpAt });
    const othersSucceed = pacer!.successes > refusals.successes;
    refusals.successes = pacer!.successes;
    refusals.strikes += Number(othersSucceed);
    if (othersSucceed && refusals.strikes === STRIKES_TO_EXCUSE) pacer!.excuse();
    if (refusals.strikes >= MOST_STRIKES || now + holdOf(signs) >= refusals.giveUpAt) return undefined;

    const late = refusals.count++ - PROMPT_RETURNS;
    const backoff =
      late < 0 ? 0 : holdOf(signs) + gapAfter(othersSucceed ? Math.min(late, MOST_STRIKE_DOUBLINGS) : late);
    pacer!.expectBack(now + backoff);
    services.reporter.log?.(handle, `queued again after ${head.status}`);
    return { next: () => ({ ...hop, resends: 0 }), requeueAfter: Math.min(backoff, refusals.giveUpAt - now) };
  },

  onTimeout: (context) => void report(context, NO_SIGNS, 'timedOut'),
};

function report(
  { services, handle, owner }: ExchangeContext,
  signs: PaceSigns,
  outcome: Feedback['outcome'],
): Verdict | undefined {
  const { lane } = handle;
  const verdict = services.scheduler.report(handle, {
    ...signs,
    outcome,
    refusals: owner.refusals?.count ?? 0,
  });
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
export function spendRetry({ scheduler, clock }: Services, handle: RequestHandle): boolean {
  return !scheduler.lanes.pacers || scheduler.lanes.peek(limitKeyOf(handle)).pacer!.budget.spend(clock.now());
}
