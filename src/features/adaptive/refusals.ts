import type { Call } from '../../kernel/chain/call.js';
import type { Link } from '../../kernel/chain/link.js';
import { isRedirect } from '../../kernel/chain/redirects.js';
import { withBody } from '../../kernel/chain/responses.js';
import type { RequestJob } from '../../kernel/chain/slot.js';
import { Failure } from '../../kernel/errors.js';
import type { Kernel } from '../../kernel/kernel.js';
import { IDEMPOTENT_METHODS } from '../../kernel/messages/headers.js';
import { holdOf, type PaceSigns, readPaceSigns } from '../../kernel/messages/quota-headers.js';
import type { HttpResponse } from '../../kernel/messages/response.js';
import { checkDuration } from '../../kernel/options/checks.js';
import type { Settings } from '../../kernel/options/settings.js';
import type { Lane } from '../../kernel/scheduling/lane.js';
import { dropPromise } from '../../kernel/shapes.js';
import { backOff, Health, RetryVerdict } from '../health/index.js';
import { gateOf } from './gate.js';
import { GiveUpRule } from './pacing/give-up-rule.js';
import type { Pacer } from './pacing/pacer.js';
import type { Reaction } from './pacing/sample.js';
import { shareRefusal } from './shared-refusal.js';

/** Errors that an overloaded or absent server causes. Others, such as a bad certificate, say nothing of its load. */
const LOAD_FAULTS = new Set<unknown>([
  'TIMEOUT',
  'CONNECT_TIMEOUT',
  'STALL_TIMEOUT',
  'CONNECT_FAILED',
  'CONNECTION_LOST',
  'NETWORK_FAILED',
]);
const LOAD_STATUSES = new Set([500, 502, 503, 504, 529]);

/** The `adaptive` option: tells the key's pacer how each exchange went, and puts a refused request back in the queue. */
export const resendRefused: Link = async (request, next, call) => {
  const { isRefusal, retry } = request.settings;
  for (;;) {
    call.slot.failures = call.findState(GiveUpRule)?.failures ?? 0;
    let incoming = await next(request, call).catch((error: Failure) => {
      if (LOAD_FAULTS.has(error.code)) report(call, 'failed', undefined);
      throw error;
    });
    if (incoming.response.source === 'shared') return incoming;
    if (isRefusal && !isRedirect(incoming.response, request.settings))
      incoming = await withBody(incoming, call, 'short');
    const { response } = incoming;
    const { status, headers } = response;
    const ruling = isRefusal && ask(isRefusal, response);
    const read = readPaceSigns(response, Date.now(), ruling === undefined ? undefined : ruling !== false);
    const signs = typeof ruling === 'number' ? { ...read, retryAfter: ruling } : read;
    const isFinal = headers['x-should-retry'] === 'false' && ruling === undefined;
    const reaction =
      isFinal || ruling === false
        ? status < 400
          ? 'accepted'
          : 'ignored'
        : reactionTo(status, signs, ruling !== undefined);

    if (reaction === 'accepted' && retry?.when && (status >= 400 || retry.statuses.has(status))) {
      call.stateOf(RetryVerdict).listener = (judged, isRetried) => {
        if (judged !== response) return;
        if (isRetried) report(call, 'refused', readPaceSigns(response, Date.now(), true));
        else report(call, reaction, signs);
      };
      return incoming;
    }
    const pacer = report(call, reaction, signs);
    if (!signs.refused || isFinal || !pacer) return incoming;
    const hold = holdOf(signs);
    if (hold >= pacer.patience.maxWait)
      return shareRefusal(request, incoming, holdOf({ ...signs, retryAfter: undefined }) > 0, call);
    // A 503 does not promise that the server has done nothing.
    const isSafe =
      status !== 503 ||
      ruling !== undefined ||
      IDEMPOTENT_METHODS.has(request.method) ||
      retry?.methods.has(request.method);
    const backoff = call.findState(GiveUpRule)?.backoff(hold);
    if (request.hasFallback && status >= 500) return incoming;
    if (!isSafe || backoff === undefined || pacer.load.isHopeless || request.upload?.replayable === false)
      return incoming;

    call.kernel.reporter.log?.(call.handle, `queued again after ${status}`);
    // For `error.response`, should the request end before it is sent again.
    if (!incoming.isInMemory) response.setBody(await incoming.peek());
    incoming.discard();
    call.slot.leave();
    call.keepResponse(response);
    for (const handle of call.sender.audience ?? [call.handle]) {
      const event = { request: handle.request, attempt: handle.call?.stats.attempts ?? 0, response };
      if (!handle.outcome) handle.runInAsyncScope(() => call.kernel.reporter.emit('resend', event));
    }
    if (backoff > 0) await backOff(request, call, backoff);
  }
};

function reactionTo(status: number, { refused }: PaceSigns, isRuled: boolean): Reaction {
  if (LOAD_STATUSES.has(status) && !isRuled) return 'failed';
  return refused ? 'refused' : status < 500 ? 'accepted' : 'ignored';
}

function ask(
  isRefusal: NonNullable<Settings['isRefusal']>,
  response: HttpResponse,
): boolean | number | undefined {
  try {
    const ruling: unknown = isRefusal(response);
    if (dropPromise(ruling)) throw new TypeError('it must not return a promise');
    return ruling === undefined || typeof ruling === 'boolean'
      ? ruling
      : checkDuration('what it returns', ruling);
  } catch (error) {
    throw Failure.from(error, 'HOOK_FAILED', 'isRefusal failed');
  }
}

function report(call: Call, reaction: Reaction, signs: PaceSigns | undefined): Pacer | undefined {
  const { kernel, slot, response } = call;
  const { lane } = slot;
  if (!lane) return undefined;
  const { pacer } = gateOf(lane);
  const rule = reaction === 'refused' || reaction === 'failed' ? call.stateOf(GiveUpRule) : undefined;
  const reason = pacer.learn(slot, { reaction, status: response?.status, signs }, rule, kernel.clock.now());
  kernel.scheduler.reconsider(lane);
  if (reaction === 'failed') kernel.stateOf(Health).guard?.onFailure(lane.key);
  if (reason) tellOfSlowing(kernel, lane, reason, signs ? holdOf(signs) : 0);
  return pacer;
}

/** `hold` is the wait that the server has named. */
export function tellOfSlowing(kernel: Kernel, lane: Lane, reason: 'quota' | 'refused', hold: number): void {
  const { heldFor, maxConcurrency, rateLimit } = kernel.limitsOf(lane);
  const wait = Math.max(heldFor, hold);
  if (lane.first) kernel.reporter.logWait((lane.first as RequestJob).handle);
  kernel.reporter.emit('throttle', { key: lane.key, reason, wait, maxConcurrency, rateLimit });
}
