import { type Caller, idOf, jarIdOf, mayVaryByHook } from '../../features/callers/index.js';
import { Health } from '../../features/health/index.js';
import { Flights, isKeptInMemory, isMerging, mergeKeyOf } from '../../features/sharing/index.js';
import { isStreamed } from '../../kernel/body/open-writer.js';
import { type Call, FINISHED } from '../../kernel/chain/call.js';
import { type Incoming, limitKeyOf, type Outgoing, type Send } from '../../kernel/chain/link.js';
import { isRedirect } from '../../kernel/chain/redirects.js';
import { replay, withBody, wrap } from '../../kernel/chain/responses.js';
import { isServerFault } from '../../kernel/chain/slot.js';
import { codeOf, Failure, totalTimeoutOf } from '../../kernel/errors.js';
import { ReceivedResponse } from '../../kernel/messages/response.js';
import { changeSettings } from '../../kernel/options/settings.js';
import { answerWith, rangeIn } from './answer.js';
import { type EntryStore, type Found, MemoryStore, NOTHING } from './entry-store.js';
import type { Entry } from './entry.js';
import { Fill } from './fill.js';
import { keyOf, suits } from './keys.js';
import { RequestDirectives } from './request-directives.js';
import { LATE, type StoreOwner, tooSlow, waitForStore } from './store-calls.js';

const FAILED_STATUSES = new Set([500, 502, 503, 504]);
/** Errors that say that the server cannot be had now, beside its own faults. */
const UNAVAILABLE = new Set<unknown>(['CIRCUIT_OPEN', 'QUEUE_FULL', 'TOTAL_TIMEOUT', 'PROXY_FAILED']);
/** How long a request waits for its response to be stored, so that another process which asks next finds it. */
const LONGEST_SAVE = 50;

/** One GET or HEAD on its way through the cache. */
export class Lookup {
  private readonly request: Outgoing;
  private readonly next: Send;
  private readonly call: Call;
  private readonly store: EntryStore;
  private readonly caller: Caller;
  private readonly owner: StoreOwner;
  private readonly directives: RequestDirectives;
  private mark: string | undefined = undefined;

  constructor(
    request: Outgoing,
    next: Send,
    call: Call,
    store: EntryStore,
    caller: Caller,
    owner: StoreOwner,
  ) {
    this.directives = new RequestDirectives(request);
    const { headers } = this.directives;
    this.request = headers === request.headers ? request : { ...request, headers };
    this.next = (each, itsCall) => next({ ...each, isPastMerging: true }, itsCall);
    this.call = call;
    this.store = store;
    this.caller = caller;
    this.owner = owner;
  }

  async answer(): Promise<Incoming> {
    const { request, call, caller, directives } = this;
    if (!directives.mayStore && directives.mayAsk && !isMerging(request.settings))
      return this.next(request, call);
    const key = directives.mayRead && caller.token !== undefined ? keyOf(request, caller, call) : undefined;
    const asked = this.store.find(request.href, key, directives.mayAsk);
    const { entries, mark } = asked instanceof Promise ? await this.waitFor(asked) : asked;
    const entry = entries.find((each) => this.isUsable(each));
    const isCertain = entry !== undefined && !mayVaryByHook(request, entry.data.headers);
    const now = Date.now();
    const use = isCertain && directives.useOf(entry, now);
    this.mark = mark;

    if (use === 'use') return answerWith(entry!, request, call, 'cache');
    if (!directives.mayAsk) return this.refuse();
    const mayFallBack = isCertain && directives.mayFallBack(entry, now);
    if (this.isWhole && (use === 'refresh' || (mayFallBack && this.isDown))) {
      const bounded = boundedCopy(request);
      call.kernel
        .stateOf(Flights)
        .refresh(this.flightKeyOf(bounded), bounded, call, sendBounded(this.fillFor(entry)));
      return answerWith(entry!, request, call, 'cache');
    }
    return mayFallBack ? this.askOrFallBack(entry) : this.ask(request, call, entry);
  }

  private async waitFor(asked: Promise<Found>): Promise<Found> {
    const found = await waitForStore(this.call, asked);
    if (found !== LATE) return found;
    this.owner.onStoreError(tooSlow());
    return NOTHING;
  }

  /** Whether its response is one that can be stored. */
  private get isWhole(): boolean {
    const { method, headers } = this.request;
    return this.directives.mayStore && method === 'GET' && headers.range === undefined;
  }

  private isUsable(entry: Entry): boolean {
    const { request } = this;
    const { status, headers, body, jar, isSigned } = entry.data;
    if (request.settings.retry?.statuses.has(status)) return false;
    if (!body && !isRedirect({ status, headers }, request.settings)) return false;
    if (jar !== undefined && jar !== jarIdOf(request, this.call)) return false;
    if (isSigned && !request.settings.beforeSend) return false;
    if (!entry.isStorable && this.directives.ttlOf(entry) === undefined) return false;
    if (request.headers.range !== undefined && !rangeIn(entry, request)) return false;
    // Which variant a hook asks for is known only once it has been sent.
    return mayVaryByHook(request, headers) || suits(entry, request, this.store);
  }

  /** Whether `adaptive` would hold the request until an outage ends. */
  private get isDown(): boolean {
    return (this.call.kernel.stateOf(Health).pacing?.downFor(limitKeyOf(this.request)) ?? 0) > 0;
  }

  private refuse(): Incoming {
    const { request, call } = this;
    if (request.settings.cacheMode === 'only-if-cached')
      throw new Failure('INVALID_REQUEST', "it is not in the cache (cache: 'only-if-cached')");
    const response = new ReceivedResponse(504, 'Gateway Timeout', request.href, '1.1', {});
    return replay(request, Object.assign(response, { source: 'cache', history: request.history }), call);
  }

  private async ask(request: Outgoing, call: Call, stale: Entry | undefined): Promise<Incoming> {
    const fill = this.isWhole ? this.fillFor(stale) : undefined;
    const incoming = await this.send(request, call, fill, stale);
    if (!fill || this.store instanceof MemoryStore) return incoming;
    return wrap(incoming, incoming.response, async (head) => {
      const whole = await incoming.read(head);
      if (fill.saving) await waitForStore(call, fill.saving, LONGEST_SAVE);
      return whole;
    });
  }

  /** A streamed request shares the exchange only at an expiry, when the earlier response has shown that it fits in memory. */
  private async send(
    request: Outgoing,
    call: Call,
    fill: Fill | undefined,
    stale: Entry | undefined,
  ): Promise<Incoming> {
    const flights = call.kernel.stateOf(Flights);
    const { settings } = request;
    const send = fill?.send ?? this.next;
    if (!isMerging(settings)) return send(request, call);
    if (isKeptInMemory(request, call))
      return flights.join(this.flightKeyOf(request), this.caller, request, call, send);
    const hasExpired = stale?.data.status === 200 && (this.directives.ttlOf(stale) ?? stale.lifetime);
    if (!fill || !hasExpired || !settings.isPulled) return send(request, call);
    const bounded = boundedCopy(request);
    try {
      return await flights.join(this.flightKeyOf(bounded), this.caller, bounded, call, sendBounded(fill));
    } catch (error) {
      if (codeOf(error) !== 'RESPONSE_TOO_LARGE') throw error;
      return send(request, call);
    }
  }

  /** It asks in a fork, so that a timeout leaves the request alive. */
  private async askOrFallBack(stale: Entry): Promise<Incoming> {
    const { request, call } = this;
    const { clock } = call.kernel;
    const { endBy, settings } = call.sender;
    call.slot.giveUp();
    const fork = call.fork();
    const fallBack = (error: unknown): Incoming => {
      const isCovered = isServerFault(error, fork.slot) || UNAVAILABLE.has(codeOf(error));
      if (call.stopped || call.target?.committed || !isCovered) throw error;
      fork.stop(FINISHED);
      return answerWith(stale, request, call, 'cache');
    };
    const lastMoment = endBy - Math.min(settings.totalTimeout / 10, 100);
    const alarm =
      endBy < Infinity
        ? clock.set(lastMoment, { wake: () => fork.stop(totalTimeoutOf(settings)) })
        : undefined;
    try {
      const incoming = await this.ask({ ...request, hasFallback: true }, fork, stale);
      const { response } = incoming;
      if (FAILED_STATUSES.has(response.status) || isRedirect(response, settings)) {
        incoming.discard();
        // After a redirect, the next exchange takes a slot of its own.
        fork.stop(FINISHED);
        return response.status < 500 ? incoming : answerWith(stale, request, call, 'cache');
      }
      if (!isStreamed(response, call)) return await withBody(incoming, fork, false);
      // A file can still be given the stale body in place of one that is cut.
      return wrap(incoming, response, (head) => incoming.read(head).catch((error) => fallBack(error).read()));
    } catch (error) {
      return fallBack(error);
    } finally {
      clock.clear(alarm);
    }
  }

  private fillFor(stale: Entry | undefined): Fill {
    return new Fill(this.next, this.store, this.caller, this.mark, stale);
  }

  /** The mark tells of another process's write, after which an exchange that is under way must not be joined. */
  private flightKeyOf(request: Outgoing): string {
    const { ttl } = request.settings.cache;
    const storing = [idOf(this.store), this.mark, typeof ttl === 'function' || ttl];
    return mergeKeyOf(request, this.caller, this.call, storing);
  }
}

/** The request, for a body that no caller has asked to have in memory. */
function boundedCopy(request: Outgoing): Outgoing {
  const { settings } = request;
  const maxResponseSize = settings.cache.maxSize;
  return { ...request, settings: changeSettings(settings, { maxResponseSize }) };
}

function sendBounded(fill: Fill): Send {
  return async (request, call) => {
    const incoming = await fill.send(request, call);
    const { headers, source } = incoming.response;
    // One that is not meant for a cache may be a stream of events by now.
    const hasEnd =
      source !== 'network' ||
      headers['content-length'] ||
      fill.entryOf(incoming.response, request, call).lifetime;
    if (!hasEnd) await incoming.peek();
    if (hasEnd || incoming.isInMemory) return incoming;
    incoming.discard();
    throw new Failure('RESPONSE_TOO_LARGE', 'the response may have no end');
  };
}
