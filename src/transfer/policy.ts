import type { BodyTarget } from '../body/writer.js';
import type { Pool } from '../http/pool.js';
import type { ResponseHead } from '../model/response.js';
import type { Stats } from '../model/stats.js';
import type { Settings } from '../options/settings.js';
import type { Clock } from '../scheduling/clock.js';
import type { Scheduler } from '../scheduling/scheduler.js';
import type { RequestHandle } from './handle.js';
import type { Draft, Hop } from './hop.js';
import type { Reporter } from './reporter.js';
import type { Tokens } from './tokens.js';

/** What all of a client's requests share. */
export interface Services {
  readonly clock: Clock;
  readonly pool: Pool;
  readonly scheduler: Pick<Scheduler<RequestHandle>, keyof Scheduler<RequestHandle>>;
  readonly reporter: Reporter;
  readonly tokens: Tokens;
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
  /** What holds for the request over all of its attempts. */
  readonly owner: { reauthorized: boolean };
}

/** Makes the next exchange of an attempt, once the last one has been closed. May throw a `Failure`. */
export type FollowUp = () => Hop;

/** One rule that is applied around each exchange. Whatever it throws or rejects with is a `Failure`. */
export interface Policy {
  appliesTo(settings: Settings): boolean;
  /** Changes the request's headers. */
  prepare?(draft: Draft, context: ExchangeContext): Promise<void> | void;
  /** Learns from a response's head. The request neither goes on nor ends before the promise settles. */
  record?(head: ResponseHead, context: ExchangeContext): Promise<void> | undefined;
  /** Asks for another exchange, in which case the caller never sees this response. */
  followUp?(head: ResponseHead, context: ExchangeContext): FollowUp | undefined;
}
