import { type Call, FINISHED } from '../../core/chain/call.js';
import { isServerFault } from '../../core/chain/faults.js';
import { idOf } from '../../core/chain/identity.js';
import type { Incoming, Send } from '../../core/chain/link.js';
import { limitKeyOf, type Outgoing } from '../../core/chain/outgoing.js';
import { replay } from '../../core/chain/responses.js';
import { codeOf, Failure, totalTimeoutOf } from '../../core/errors.js';
import { isKeptInMemory, isMerging, mergeKeyOf } from '../../core/links/merge.js';
import { isRedirect } from '../../core/links/redirects.js';
import { ReceivedResponse } from '../../core/messages/response.js';
import type { Settings } from '../../core/options/settings.js';
import { answerWith, rangeIn } from './answer.js';
import type { Entry } from './entry.js';
import { entryOf, fill, type Place, suits } from './fill.js';
import { type Caller, currentToken, keyOf } from './keys.js';
import { NO_ENTRIES } from './shelf.js';
import { Wishes } from './wishes.js';

const FAILED_STATUSES = new Set([500, 502, 503, 504]);
/** Errors that say that the server cannot be had now, beside its own faults. */
const UNAVAILABLE = new Set<unknown>(['CIRCUIT_OPEN', 'QUEUE_FULL', 'TOTAL_TIMEOUT', 'PROXY_FAILED']);

/** One GET or HEAD on its way through the cache. */
export class Lookup {
  private readonly request: Outgoing;
  private readonly next: Send;
  private readonly call: Call;
  private readonly place: Place;
  private readonly wishes: Wishes;
  private caller!: Caller;

  constructor(request: Outgoing, next: Send, call: Call, place: Place) {
    this.wishes = new Wishes(request);
    const { headers } = this.wishes;
    this.request = headers === request.headers ? request : { ...request, headers };
    this.next = next;
    this.call = call;
    this.place = place;
  }

  async answer(): Promise<Incoming> {
    const { request, call, wishes } = this;
    const { shelf, partition } = this.place;
    const jar = request.settings.backend.cookiesOf(request);
    const cookies = jar ? await call.wait(jar) : '';
    this.caller = { partition, token: currentToken(request, call), cookies };
    const patience = (call.handle.endBy - call.services.clock.now()) / 4;
    const isKnown = wishes.mayRead && this.caller.token !== undefined;
    const found = isKnown ? shelf.get(keyOf(request.href, request, this.caller, call), patience) : NO_ENTRIES;
    const entry = ('then' in found ? await call.wait(found) : found).find((each) => this.isUsable(each));
    const now = Date.now();
    const use = entry && wishes.useOf(entry, now);

    if (use === 'use') return answerWith(entry!, request, call, 'cache');
    if (!wishes.mayAsk) return this.refuse();
    const isWhole = request.method === 'GET' && request.headers.range === undefined;
    if (!wishes.mayStore || !isWhole) {
      return isMerging(request.settings) && isKeptInMemory(request, call)
        ? call.services.flights.join(this.flightKeyOf(request), request, call, this.next)
        : this.next(request, call);
    }
    const mayFallBack = entry !== undefined && wishes.mayFallBack(entry, now);
    if (use === 'refresh' || (mayFallBack && this.isDown)) {
      const bounded = this.bounded(request);
      call.services.flights.refresh(this.flightKeyOf(bounded), bounded, call, this.fillBounded(entry));
      return answerWith(entry!, request, call, 'cache');
    }
    return mayFallBack ? this.askOrFallBack(entry) : this.ask(request, call, entry);
  }

  private isUsable(entry: Entry): boolean {
    const { request } = this;
    const { status, headers, body } = entry.data;
    // A retry must reach the server.
    if (request.settings.retry?.statuses.has(status)) return false;
    if (!body && !isRedirect({ status, headers }, request.settings)) return false;
    return (
      (request.headers.range === undefined || rangeIn(entry, request) !== undefined) &&
      suits(entry, request, this.place.shelf)
    );
  }

  /** Whether `adaptive` would hold the request until an outage ends. */
  private get isDown(): boolean {
    const { lanes } = this.call.services.scheduler;
    return (
      lanes.pacers !== undefined &&
      lanes.peek(limitKeyOf(this.request)).pacer!.load.downFor(this.call.services.clock.now()) > 0
    );
  }

  private refuse(): Incoming {
    const { request, call } = this;
    if (request.settings.cacheMode === 'only-if-cached')
      throw new Failure('INVALID_REQUEST', "it is not in the cache (cache: 'only-if-cached')");
    const response = new ReceivedResponse(504, 'Gateway Timeout', request.href, '1.1', {});
    return replay(request, Object.assign(response, { source: 'cache', history: request.history }), call);
  }

  /** A streamed request shares the exchange only at an expiry, when the earlier response has shown that it fits in memory. */
  private async ask(request: Outgoing, call: Call, stale: Entry | undefined): Promise<Incoming> {
    const { flights } = call.services;
    const { settings } = request;
    const send: Send = (each, itsCall) => fill(each, this.next, itsCall, this.place, stale);
    if (!isMerging(settings)) return send(request, call);
    if (isKeptInMemory(request, call)) return flights.join(this.flightKeyOf(request), request, call, send);
    if (stale?.data.status !== 200 || !stale.lifetime || !settings.bodyTarget) return send(request, call);
    const bounded = this.bounded(request);
    try {
      return await flights.join(this.flightKeyOf(bounded), bounded, call, this.fillBounded(stale));
    } catch (error) {
      if (codeOf(error) !== 'RESPONSE_TOO_LARGE') throw error;
      return send(request, call);
    }
  }

  /** It asks in a fork, so that a timeout leaves the request alive. */
  private async askOrFallBack(stale: Entry): Promise<Incoming> {
    const { request, call } = this;
    const { clock } = call.services;
    const { endBy, settings } = call.handle;
    call.slot.standAside();
    const fork = call.fork();
    const lastMoment = endBy - Math.min(settings.totalTimeout / 10, 100);
    const alarm =
      endBy < Infinity
        ? clock.set(lastMoment, { wake: () => fork.stop(totalTimeoutOf(settings)) })
        : undefined;
    try {
      const incoming = await this.ask({ ...request, hasFallback: true }, fork, stale);
      const { response } = incoming;
      if (!FAILED_STATUSES.has(response.status)) {
        if (!isRedirect(response, settings)) return incoming;
        // The next exchange takes a slot of its own.
        incoming.discard();
        fork.stop(FINISHED);
        return incoming;
      }
      incoming.discard();
    } catch (error) {
      if (call.stopped || !(isServerFault(error, fork.slot) || UNAVAILABLE.has(codeOf(error)))) throw error;
    } finally {
      clock.clear(alarm);
    }
    fork.stop(FINISHED);
    return answerWith(stale, request, call, 'cache');
  }

  private flightKeyOf(request: Outgoing): string {
    return mergeKeyOf(request, [this.caller, idOf(this.place.shelf)]);
  }

  /** The request, for a body that no caller has asked to have in memory. */
  private bounded(request: Outgoing): Outgoing {
    const maxResponseSize = 8 * this.place.limit;
    return {
      ...request,
      settings: Object.assign(Object.create(request.settings) as Settings, { maxResponseSize }),
    };
  }

  private fillBounded(stale: Entry | undefined): Send {
    return async (request, call) => {
      const incoming = await fill(request, this.next, call, this.place, stale);
      const { headers, source } = incoming.response;
      // One that is not meant for a cache may be a stream of events by now.
      const hasEnd =
        source !== 'network' ||
        headers['content-length'] ||
        entryOf(incoming.response, request, this.place.shelf, Date.now()).lifetime;
      if (!hasEnd) await incoming.peek();
      if (hasEnd || incoming.isInMemory) return incoming;
      throw new Failure('RESPONSE_TOO_LARGE', 'the response may have no end');
    };
  }
}
