import type { Call } from '../../core/chain/call.js';
import type { Incoming, Send } from '../../core/chain/link.js';
import type { Outgoing } from '../../core/chain/outgoing.js';
import { wrap } from '../../core/chain/responses.js';
import { isRedirect } from '../../core/links/redirects.js';
import type { ResponseHead } from '../../core/messages/response.js';
import { answerWith } from './answer.js';
import { Entry, storedHeaders, varyOf } from './entry.js';
import { callerAsSent, keyOf, variantOf } from './keys.js';
import { Recording } from './recording.js';
import { type Shelf, sizeOf } from './shelf.js';

const MOST_VARIANTS = 8;

/** Where a request's responses are kept. */
export interface Place {
  readonly shelf: Shelf;
  readonly partition: string;
  /** The most bytes under one key. */
  readonly limit: number;
}

/** Asks the server, or only whether `stale` still holds, and stores the answer once it has been read whole. */
export async function fill(
  request: Outgoing,
  next: Send,
  call: Call,
  place: Place,
  stale: Entry | undefined,
): Promise<Incoming> {
  const { shelf, partition, limit } = place;
  const { flights, clock } = call.services;
  const { changes } = flights;
  const conditions = stale?.conditions;
  const recorded = new Map<ResponseHead, { entry: Entry; recording: Recording }>();
  // A wait in the queue does not age the response.
  const timeOfSending = (): number => Date.now() - Math.round(clock.now() - call.slot.begunAt);
  const tap = (head: ResponseHead): Recording | undefined => {
    const entry = entryOf(head, request, shelf, timeOfSending());
    if (!entry.isStorable || Number(head.headers['content-length']) > limit) return undefined;
    recorded.set(head, { entry, recording: new Recording(limit) });
    return recorded.get(head)!.recording;
  };

  const incoming = await next({ ...request, headers: { ...request.headers, ...conditions }, tap }, call);
  const { response } = incoming;
  const keep = async (entry: Entry | undefined): Promise<void> => {
    const key = keyOf(request.href, request, callerAsSent(partition, incoming), call);
    const others = entry?.vary.length === 0 ? [] : await shelf.get(key, Infinity);
    if (flights.hasChanged(request.href, changes)) return;
    await shelf.set(key, withEntry(others, entry, request, place));
  };

  if (conditions && response.status === 304) {
    incoming.discard();
    const entry = stale.updated(response, timeOfSending(), Date.now());
    await call.wait(keep(entry.isStorable ? entry : undefined));
    const answer = answerWith(entry, request, call, 'revalidated');
    const cookies = response.headers['set-cookie'];
    if (cookies) answer.response.headers['set-cookie'] = cookies;
    call.setResponse(answer.response);
    return answer;
  }
  // A server's failure does not make what it said before untrue.
  if (stale && (response.status >= 500 || response.status === 429)) return incoming;
  const { entry, recording } = recorded.get(response) ?? {};
  if (!entry || !recording) {
    if (stale && response.status !== 206) void keep(undefined);
    return incoming;
  }
  if (isRedirect(response, request.settings)) return call.wait(keep(entry)).then(() => incoming);
  return wrap(incoming, response, async (head) => {
    const whole = await incoming.read(head);
    const { body } = recording;
    if (body || stale) await call.wait(keep(body && new Entry({ ...entry.data, body })));
    return whole;
  });
}

export function suits({ data, vary }: Entry, request: Outgoing, shelf: Shelf): boolean {
  return data.variant === shelf.conceal(variantOf(request, vary, data.headers['content-encoding']));
}

export function entryOf(head: ResponseHead, request: Outgoing, shelf: Shelf, sentAt: number): Entry {
  const { status, statusText, httpVersion } = head;
  const headers = storedHeaders(head);
  const variant = shelf.conceal(variantOf(request, varyOf(headers), headers['content-encoding']));
  return new Entry({
    status,
    statusText,
    httpVersion,
    headers,
    body: undefined,
    variant,
    sentAt,
    receivedAt: Date.now(),
  });
}

/** The entry in place of those for this request, and as many other variants as fit. */
function withEntry(
  entries: readonly Entry[],
  entry: Entry | undefined,
  request: Outgoing,
  { shelf, limit }: Place,
): Entry[] {
  const others = entries.filter((each) => !suits(each, request, shelf));
  let size = 0;
  return [...(entry ? [entry] : []), ...others]
    .slice(0, MOST_VARIANTS)
    .filter((each) => (size += sizeOf(each)) <= limit);
}
