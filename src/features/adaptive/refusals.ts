import type { Call } from '../../kernel/chain/call.js';
import type { Link } from '../../kernel/chain/link.js';
import { withBody } from '../../kernel/chain/responses.js';
import type { RequestHandle } from '../../kernel/handle.js';
import { Failure } from '../../kernel/errors.js';
import { IDEMPOTENT_METHODS } from '../../kernel/messages/headers.js';
import { holdOf, type PaceSigns, readPaceSigns } from '../../kernel/messages/quota-headers.js';
import type { HttpResponse } from '../../kernel/messages/response.js';
import { checkDuration } from '../../kernel/options/checks.js';
import type { Settings } from '../../kernel/options/settings.js';
import { Hope } from './pacing/hope.js';
import type { Pacer } from './pacing/pacer.js';
import type { Reaction } from './pacing/sample.js';
import { dropPromise } from '../../kernel/shapes.js';
import { backOff } from '../health/index.js';
import { isRedirect } from '../../kernel/chain/redirects.js';
import { shareRefusal } from './shared-refusal.js';

/** Errors that an overloaded or absent server causes. */
const SERVER_FAULTS = new Set<unknown>([
  'TIMEOUT',
  'CONNECT_TIMEOUT',
  'STALL_TIMEOUT',
  'CONNECT_FAILED',
  'CONNECTION_LOST',
  'NETWORK_FAILED',
]);
const FAILED_STATUSES = new Set([500, 502, 503, 504, 529]);

/** Kept over a request's retries. Only a request that has failed has one. */
const hopes = new WeakMap<RequestHandle, Hope>();
/** Reports that wait for `retry.when` to say whether their response was a refusal after all. */
const undecided = new WeakMap<object, (isRetried: boolean) => void>();

/** The `adaptive` option: tells the key's pacer how each exchange went, and puts a refused request back in the queue. */
export const resendRefused: Link = async (request, next, call) => {
  const { isRefusal, retry } = request.settings;
  for (;;) {
    call.slot.failures = hopes.get(call.handle.original)?.failures ?? 0;
    let incoming = await next(request, call).catch((error: Failure) => {
      if (SERVER_FAULTS.has(error.code)) report(call, 'failed', undefined);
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
      undecided.set(response, (isRetried) =>
        report(
          call,
          isRetried ? 'refused' : reaction,
          isRetried ? readPaceSigns(response, Date.now(), true) : signs,
        ),
      );
      return incoming;
    }
    const pacer = report(call, reaction, signs);
    if (!signs.refused || isFinal || !pacer) return incoming;
    const hold = holdOf(signs);
    if (hold >= pacer.patience.maxWait)
      return shareRefusal(request, incoming, holdOf({ ...signs, retryAfter: undefined }) > 0, pacer, call);
    // A 503 does not promise that the server has done nothing.
    const isSafe =
      status !== 503 ||
      ruling !== undefined ||
      IDEMPOTENT_METHODS.has(request.method) ||
      retry?.methods.has(request.method);
    const hope = hopes.get(call.handle.original);
    const backoff = hope?.backoff;
    if (request.hasFallback && status >= 500) return incoming;
    if (!isSafe || backoff === undefined || pacer.load.isHopeless || request.upload?.replayable === false)
      return incoming;

    call.services.reporter.log?.(call.handle, `queued again after ${status}`);
    // For `error.response`, should the request end before it is sent again.
    if (!incoming.isInMemory) response.body = await incoming.peek();
    incoming.discard();
    call.slot.leave();
    call.keepResponse(response);
    if (hope?.isSuspect && backoff + hold > 0) await backOff(request, call, backoff + hold);
  }
};

/** For the link that retries: what it has decided about a response. */
export function reportRetry(response: object, isRetried: boolean): void {
  undecided.get(response)?.(isRetried);
}

function reactionTo(status: number, { refused }: PaceSigns, isRuled: boolean): Reaction {
  if (FAILED_STATUSES.has(status) && !isRuled) return 'failed';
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

function report(
  { services, handle, slot, response }: Call,
  given: Reaction,
  signs: PaceSigns | undefined,
): Pacer | undefined {
  const { lane } = slot;
  if (!lane?.pacer) return undefined;
  let reaction = given;
  if (reaction === 'refused' || reaction === 'failed') {
    const hope = hopes.get(handle.original) ?? new Hope();
    hopes.set(handle.original, hope);
    const failing = { status: response?.status ?? 0, isRefusal: reaction === 'refused' };
    if (hope.onFailure(lane.pacer.load, slot.sample?.number ?? 0, failing, services.clock.now()))
      reaction = 'ignored';
  }
  const { slowed: reason, byQuota } = services.scheduler.report(slot, {
    reaction,
    status: response?.status,
    signs,
  })!;
  if (reaction === 'failed')
    services.breaker?.onDown(lane.key, lane.pacer.load.downFor(services.clock.now()));
  if (byQuota) hopes.get(handle.original)?.forgive();
  if (reason) {
    const { heldFor, maxConcurrency, rateLimit } = lane.describe();
    const wait = Math.max(heldFor, signs ? holdOf(signs) : 0);
    services.reporter.emit('throttle', { key: lane.key, reason, wait, maxConcurrency, rateLimit });
  }
  return lane.pacer;
}
