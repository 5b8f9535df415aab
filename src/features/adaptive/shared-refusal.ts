import type { Upload } from '../../kernel/body/upload.js';
import type { Call } from '../../kernel/chain/call.js';
import type { Incoming, Link, Outgoing } from '../../kernel/chain/link.js';
import { replay, withBody } from '../../kernel/chain/responses.js';
import { copyHeaders } from '../../kernel/messages/headers.js';
import { ReceivedResponse } from '../../kernel/messages/response.js';
import { originOf } from '../../kernel/messages/url.js';
import { copyBytes, EMPTY_BODY } from '../../platform.js';
import { type Caller, callerAsSent, findCaller, liveIdentityOf, looksSecret } from '../callers/index.js';
import { gateOf } from './gate.js';
import type { QuotaGroup } from './pacing/quotas.js';

export interface SharedRefusal {
  readonly caller: string;
  readonly query: string;
  readonly upload: Upload | undefined;
  readonly response: ReceivedResponse;
  readonly group: QuotaGroup;
  /** Set if the server has named no spent quota. Its refusal may then hold for this kind of URL alone. */
  readonly route: string | undefined;
  readonly until: number;
}

/** After so long, the server is asked again, though its key has had requests all the while. */
const LONGEST_SHARE = 10_000;

/** Keeps a refusal whose wait is too long to sit out, for the requests that wait behind it. */
export async function shareRefusal(
  request: Outgoing,
  refusal: Incoming,
  isByQuota: boolean,
  call: Call,
): Promise<Incoming> {
  const { lane } = call.slot;
  const incoming = await withBody(refusal, call, true);
  const expected = await findCaller(request, call);
  const caller = expected && callerAsSent(expected, incoming.request, call);
  if (!lane || !caller || !incoming.isInMemory) return incoming;
  const response = incoming.response.copy('shared');
  delete response.headers['set-cookie'];
  const gate = gateOf(lane);
  gate.refusal = {
    caller: quotaOwnerOf(request, caller, call),
    query: new URL(request.href).search,
    upload: request.upload,
    response,
    group: gate.pacer.quotas.groupOf(request),
    route: isByQuota ? undefined : routeOf(request),
    until: call.kernel.clock.now() + LONGEST_SHARE,
  };
  return incoming;
}

/** Answers with a copy of that refusal, in place of sending a request that would only get the same. */
export const answerRefused: Link = (request, next, call) => {
  const { lane } = call.slot;
  const shared = lane && gateOf(lane).refusal;
  const mayApply =
    shared &&
    call.kernel.clock.now() < shared.until &&
    gateOf(lane).pacer.quotas.groupOf(request) === shared.group &&
    (shared.route === undefined || routeOf(request) === shared.route);
  return mayApply
    ? copyFor(request, call, shared).then((copy) => copy ?? next(request, call))
    : next(request, call);
};

async function copyFor(request: Outgoing, call: Call, shared: SharedRefusal): Promise<Incoming | undefined> {
  const caller = await findCaller(request, call);
  if (!caller || quotaOwnerOf(request, caller, call) !== shared.caller) return undefined;
  const hasSameBody = isSameBody(request.upload, shared.upload);
  // The refusal's body may speak of what its own request sent.
  const isAlike = hasSameBody && new URL(request.href).search === shared.query;
  if (!isAlike && (shared.route !== undefined || (!hasSameBody && !showsCredentials(request, caller))))
    return undefined;
  const { slot, kernel } = call;
  // Nothing is sent after all.
  slot.lane?.gate?.onEnd(slot, false, kernel.clock.now());
  const { status, statusText, httpVersion, headers, body } = shared.response;
  const own = copyHeaders(headers);
  if (!isAlike) for (const name in own) if (name.startsWith('content-')) delete own[name];
  const response = new ReceivedResponse(status, statusText, request.href, httpVersion, own);
  Object.assign(response, { source: 'shared', history: request.history });
  return replay(request, response, call, isAlike ? copyBytes(body) : EMPTY_BODY);
}

/** The method and the path, without a number at its end. */
function routeOf({ method, href }: Outgoing): string {
  const { pathname } = new URL(href);
  const cut = pathname.lastIndexOf('/') + 1;
  return `${method} ${/\d/.test(pathname.slice(cut)) ? `${pathname.slice(0, cut)}*` : pathname}`;
}

function isSameBody(one: Upload | undefined, other: Upload | undefined): boolean {
  if (!one?.ready || !other?.ready) return !one && !other;
  const [data, otherData] = [one.ready.data, other.ready.data];
  if (!ArrayBuffer.isView(data) || !ArrayBuffer.isView(otherData)) return data === otherData;
  return data.length === otherData.length && data.every((byte, index) => byte === otherData[index]);
}

/** A request that shows none may have them in its body, or under any name in its query. */
function showsCredentials({ headers }: Outgoing, { partition, token }: Caller): boolean {
  return Boolean(partition || token) || Object.keys(headers).some(looksSecret);
}

/** The caller, with what of the query may name one: another may have a quota of their own. */
function quotaOwnerOf(request: Outgoing, caller: Caller, call: Call): string {
  const isNamed = showsCredentials(request, caller);
  const query = [...new URL(request.href).searchParams].filter(
    ([name, value]) => looksSecret(name.toLowerCase()) || (!isNamed && !/^\d{0,6}$/.test(value)),
  );
  const bodiless = { ...request, headers: { ...request.headers, 'content-length': undefined } };
  return JSON.stringify([originOf(request.href), liveIdentityOf(bodiless, caller, call), query]);
}
