import type { BodyTarget } from '../body/writer.js';
import type { Pool } from '../../node/transport/pool.js';
import type { HttpResponse, ResponseHead } from '../messages/response.js';
import type { Stats } from '../types/stats.js';
import type { Settings } from '../options/settings.js';
import type { Clock } from '../scheduling/clock.js';
import type { Scheduler } from '../scheduling/scheduler.js';
import type { RequestHandle } from '../client/handle.js';
import type { Draft, Hop } from './outgoing.js';
import type { Reporter } from '../client/reporter.js';
import type { Tokens } from '../client/tokens.js';
import type { Watchdog } from './watchdog.js';

/** What all of a client's requests share. */
export interface Services {
  readonly clock: Clock;
  readonly pool: Pool;
  readonly scheduler: Pick<Scheduler<RequestHandle>, keyof Scheduler<RequestHandle>>;
  readonly reporter: Reporter;
  readonly tokens: Tokens;
}

/** What policies remember of a request over all of its attempts. */
export interface RequestMemory {
  /** Whether it has been sent again with a new token. */
  reauthorized: boolean;
  /** Under `adaptive`, once it has been refused. */
  refusals: Refusals | undefined;
}

export interface Refusals {
  count: number;
  /** Those that came after other requests had succeeded. */
  strikes: number;
  /** How many successes its key had at the last one. */
  successes: number;
  readonly giveUpAt: number;
}

/** What a policy is shown of the exchange at hand. */
export interface ExchangeContext {
  readonly services: Services;
  readonly handle: RequestHandle;
  readonly stats: Stats;
  readonly bodyTarget: BodyTarget | undefined;
  readonly hop: Hop;
  /** What was sent. */
  readonly draft: Draft | undefined;
  readonly owner: RequestMemory;
  readonly watchdog: Watchdog;
}

/** Another exchange within an attempt. */
export interface FollowUp {
  /** Called once the last exchange has been closed. May throw a `Failure`. */
  next(): Hop;
  /** If set, the request gives up its slot, and joins the queue again after this time, with a new `timeout`. */
  readonly requeueAfter?: number;
}

/** One rule that is applied around each exchange. Whatever it throws or rejects with is a `Failure`. */
export interface Policy {
  appliesTo(settings: Settings, services: Services): boolean;
  /** Changes the request's headers. */
  prepare?(draft: Draft, context: ExchangeContext): Promise<void> | void;
  /** Learns from a response's head. The request neither goes on nor ends before the promise settles. */
  record?(head: HttpResponse, context: ExchangeContext): Promise<void> | undefined;
  /** Asks for another exchange, in which case the caller never sees this response. */
  followUp?(head: ResponseHead, context: ExchangeContext): FollowUp | undefined;
  /** The exchange has had no response in time. */
  onTimeout?(context: ExchangeContext): void;
}
