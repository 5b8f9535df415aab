import { copyBytes } from '../../platform.js';
import type { Call } from '../chain/call.js';
import { identityOf } from '../chain/identity.js';
import type { Incoming, Link } from '../chain/link.js';
import type { Outgoing } from '../chain/outgoing.js';
import { replay, withBody } from '../chain/responses.js';
import { copyHeaders, looksSecret } from '../messages/headers.js';
import { ReceivedResponse } from '../messages/response.js';
import type { Lane } from '../scheduling/lane.js';
import type { Pacer } from '../scheduling/pacing/pacer.js';
import type { QuotaGroup } from '../scheduling/pacing/quotas.js';

interface Shared {
  readonly caller: string;
  readonly response: ReceivedResponse;
  readonly group: QuotaGroup;
  /** Set if the server has named no spent quota. Its refusal may then hold for this kind of URL alone. */
  readonly route: string | undefined;
  readonly until: number;
}

/** After so long, the server is asked again, though its key has had requests all the while. */
const LONGEST_SHARE = 10_000;

/** By lane, so that it lasts only while the key has requests. */
const refusals = new WeakMap<Lane, Shared>();

/** Keeps a refusal whose wait is too long to sit out, for the requests that wait behind it. */
export async function shareRefusal(
  request: Outgoing,
  refusal: Incoming,
  isByQuota: boolean,
  pacer: Pacer,
  call: Call,
): Promise<Incoming> {
  const { lane } = call.slot;
  const incoming = await withBody(refusal, call, true);
  const response = incoming.response.copy('shared');
  delete response.headers['set-cookie'];
  const caller = callerOf(request);
  if (lane && caller && incoming.isInMemory) {
    const until = call.services.clock.now() + LONGEST_SHARE;
    const route = isByQuota ? undefined : routeOf(request);
    refusals.set(lane, { caller, response, group: pacer.quotas.groupOf(request.href), route, until });
  }
  return incoming;
}

/** Answers with a copy of that refusal, in place of sending a request that would only get the same. */
export const answerRefused: Link = (request, next, call) => {
  const { lane } = call.slot;
  const shared = lane && refusals.get(lane);
  const applies =
    shared &&
    call.services.clock.now() < shared.until &&
    lane.pacer!.quotas.groupOf(request.href) === shared.group &&
    (shared.route === undefined || routeOf(request) === shared.route) &&
    callerOf(request) === shared.caller;
  if (!applies) return next(request, call);
  call.services.scheduler.withdrawFromPacer(call.slot);
  const { status, statusText, httpVersion, headers, body } = shared.response;
  const response = new ReceivedResponse(status, statusText, request.href, httpVersion, copyHeaders(headers));
  Object.assign(response, { source: 'shared', history: request.history, body: copyBytes(body) });
  return Promise.resolve(replay(request, response, call));
};

/** The method and the path, without a number at its end. */
function routeOf({ method, href }: Outgoing): string {
  const { pathname } = new URL(href);
  const cut = pathname.lastIndexOf('/') + 1;
  return `${method} ${/\d/.test(pathname.slice(cut)) ? `${pathname.slice(0, cut)}*` : pathname}`;
}

/**
 * Another caller may have a quota of their own. Undefined if it cannot be told who is calling. Without credentials in
 * its headers, a request may have them in its body, or under any name in its query.
 */
function callerOf(request: Outgoing): string | undefined {
  const { origin, searchParams } = new URL(request.href);
  const headers = Object.entries(request.headers).filter(([name]) => name !== 'content-length');
  const isNamed = Boolean(request.settings.auth) || headers.some(([name]) => looksSecret(name));
  if (request.settings.beforeSend || (!isNamed && request.upload)) return undefined;
  const query = [...searchParams].filter(
    ([name, value]) => looksSecret(name.toLowerCase()) || (!isNamed && !/^\d{0,6}$/.test(value)),
  );
  return JSON.stringify([origin, identityOf(request), headers, query]);
}
