import { type Caller, callerAsSent, isSameCaller, jarIdOf } from '../../features/callers/index.js';
import { Writes } from '../../features/sharing/index.js';
import { decodeStart } from '../../kernel/body/open-writer.js';
import type { Call } from '../../kernel/chain/call.js';
import type { Incoming, Outgoing, Send } from '../../kernel/chain/link.js';
import { isRedirect } from '../../kernel/chain/redirects.js';
import { wrap } from '../../kernel/chain/responses.js';
import { Failure } from '../../kernel/errors.js';
import { copyHeaders } from '../../kernel/messages/headers.js';
import { ReceivedResponse, type ResponseHead } from '../../kernel/messages/response.js';
import { dropPromise } from '../../kernel/shapes.js';
import { answerWith } from './answer.js';
import { type EntryStore, sizeOf } from './entry-store.js';
import { Entry, storedHeaders } from './entry.js';
import { asSentBy, keyOf, suits } from './keys.js';
import { checkTtl } from './options.js';
import { Races } from './races.js';
import { Recording } from './recording.js';

const MOST_VARIANTS = 8;

/** Asks the server for one request, and stores the answer once it has been read whole. */
export class Fill {
  /** The write to a store of the program's, once it has begun. */
  saving: Promise<unknown> | undefined = undefined;
  private readonly next: Send;
  private readonly store: EntryStore;
  private readonly caller: Caller;
  private readonly mark: string | undefined;
  private readonly stale: Entry | undefined;

  /** `mark` is what the store had for the URL, and `stale` the entry that is to be renewed or replaced. */
  constructor(
    next: Send,
    store: EntryStore,
    caller: Caller,
    mark: string | undefined,
    stale: Entry | undefined,
  ) {
    this.next = next;
    this.store = store;
    this.caller = caller;
    this.mark = mark;
    this.stale = stale;
  }

  readonly send: Send = (request, call) => this.ask(request, call, this.stale?.conditions);

  private async ask(request: Outgoing, call: Call, conditions: object | undefined): Promise<Incoming> {
    const { store, stale } = this;
    const writes = call.kernel.stateOf(Writes);
    const race = call.kernel.stateOf(Races).enter(keyOf(request, this.caller, call), call);
    const since = writes.count;
    const limit = entryLimitOf(request);
    const heads = new Map<ResponseHead, { entry: Entry; recording: Recording | undefined }>();
    const tap = (head: ResponseHead): Recording | undefined => {
      const entry = this.entryOf(head, request, call);
      const isWanted = entry.isStorable || (entry.takesTtl && request.settings.cache.ttl !== undefined);
      const recording =
        isWanted && !(Number(head.headers['content-length']) > limit) ? new Recording(limit) : undefined;
      heads.set(head, { entry, recording });
      return recording;
    };

    const incoming = await this.next(
      { ...request, headers: { ...request.headers, ...conditions }, tap },
      call,
    );
    const { response, request: sent } = incoming;
    const owner = callerAsSent(this.caller, sent, call);
    const { entry, recording } = heads.get(response) ?? {};
    if (!entry) return incoming;
    const asSent = { ...request, headers: { ...request.headers, ...sent.hooked } };
    const { sentAt } = entry.data;
    // A server's failure does not make what it said before untrue.
    const hasFailed = response.status >= 500 || response.status === 429;
    if (!hasFailed) race.add({ request: asSent, sentAt });
    const keep = async (given: Entry | undefined): Promise<void> => {
      const kept = given && (await withTtl(asSentBy(given, asSent, sent, store), request));
      if (kept && race.answers.some((other) => other.sentAt > sentAt && suits(kept, other.request, store)))
        return;
      if (!owner || !(kept ?? stale) || !writes.isCurrent(request.href, since)) return;
      this.saving = store.update(request.href, keyOf(request, owner, call), (entries) =>
        replace(entries, (each) => suits(each, asSent, store), kept, sentAt, limit),
      );
    };

    if (conditions && stale && response.status === 304) {
      incoming.discard();
      const isOfStale =
        stale.isConfirmedBy(response.headers) &&
        isSameCaller(this.caller, owner) &&
        suits(stale, asSent, store);
      if (!isOfStale) return this.ask(request, call, undefined);
      const renewed = stale.updated(entry.data);
      await call.wait(keep(renewed));
      const answer = answerWith(renewed, { ...sent, headers: request.headers }, call, 'revalidated');
      const cookies = response.headers['set-cookie'];
      if (cookies) answer.response.headers['set-cookie'] = cookies;
      call.setResponse(answer.response);
      return answer;
    }
    if (stale && (hasFailed || response.status === 206)) return incoming;
    // What may stand in for a body that is cut is removed only once that body is whole.
    if ((!recording && !request.hasFallback) || isRedirect(response, request.settings)) {
      if (recording ?? stale) await call.wait(keep(recording && entry));
      return incoming;
    }
    return wrap(incoming, response, async (head) => {
      const whole = await incoming.read(head);
      const body = recording?.body;
      await call.wait(keep(body && new Entry({ ...entry.data, body })));
      return whole;
    });
  }

  /** A head as an entry, without its body and variant. */
  entryOf(head: ResponseHead, request: Outgoing, call: Call): Entry {
    const { slot, kernel } = call;
    const { status, statusText, httpVersion } = head;
    return new Entry({
      status,
      statusText,
      httpVersion,
      headers: storedHeaders(head),
      body: undefined,
      variant: '',
      // A wait in the queue does not age the response.
      sentAt: slot.begunAt + offsetOfDay(kernel.clock.now()),
      receivedAt: Date.now(),
      mark: this.mark,
      jar: head.headers['set-cookie'] && jarIdOf(request, call),
    });
  }
}

/** The most bytes under one key. */
export function entryLimitOf({ settings }: Outgoing): number {
  return settings.cache.maxSize / 8;
}

let offset = 0;

/** What turns our clock's time into the time of day. It ignores rounding, which would reorder close requests. */
function offsetOfDay(now: number): number {
  const measured = Date.now() - now;
  return Math.abs(measured - offset) > 5 ? (offset = measured) : offset;
}

/** The entry with its `ttl`. Undefined if neither that nor its headers have it stored. */
async function withTtl(entry: Entry, request: Outgoing): Promise<Entry | undefined> {
  const rule = entry.takesTtl ? request.settings.cache.ttl : undefined;
  const ttl = typeof rule === 'function' ? await askTtl(rule, entry, request) : rule;
  if (!ttl && !entry.isStorable) return undefined;
  return ttl === entry.data.ttl ? entry : new Entry({ ...entry.data, ttl });
}

async function askTtl(
  rule: (response: ReceivedResponse) => unknown,
  { data }: Entry,
  { href, settings }: Outgoing,
): Promise<number | null> {
  const response = new ReceivedResponse(
    data.status,
    data.statusText,
    href,
    data.httpVersion,
    copyHeaders(data.headers),
  );
  const body = Buffer.from(data.body!);
  const decoding = body.length > 0 && settings.backend.decodingOf(response, settings);
  response.setBody(decoding ? await decodeStart(body, decoding, settings.cache.maxSize) : body);
  try {
    const ttl = rule(response);
    if (dropPromise(ttl)) throw new TypeError('it must not return a promise');
    return checkTtl('what it returns', typeof ttl === 'number' && ttl < 0 ? 0 : ttl) ?? null;
  } catch (error) {
    throw Failure.from(error, 'HOOK_FAILED', 'cache.ttl failed');
  }
}

/** Puts an entry in place of those of its variant, unless one was sent later, and keeps as many others as fit. */
function replace(
  entries: readonly Entry[],
  isRival: (entry: Entry) => boolean,
  entry: Entry | undefined,
  sentAt: number,
  limit: number,
): readonly Entry[] {
  // One from the future was stamped by a wrong clock, and must not stay for good.
  const latest = Date.now() + 1000;
  if (entries.some((each) => isRival(each) && each.data.sentAt > sentAt && each.data.sentAt < latest))
    return entries;
  let size = 0;
  return [...(entry ? [entry] : []), ...entries.filter((each) => !isRival(each))]
    .slice(0, MOST_VARIANTS)
    .filter((each) => (size += sizeOf(each)) <= limit);
}
