import type { Waiting } from '../types/outcome.js';
import type { Lane } from './lane.js';

/** Something that needs a slot. The fields that can change are the scheduler's. */
export interface Job {
  readonly priority: number;
  /** Its place in the order of arrival, which it keeps through redirects and retries. */
  readonly order: number;
  /** What its next start takes from the rates. It must not change while the job waits. */
  readonly cost: number;
  /** Where it goes, which a gate may go by. */
  readonly href: string;
  readonly method?: string;
  /** When its request was made. */
  readonly queuedAt?: number;
  /** When its `totalTimeout` runs out. */
  readonly endBy?: number;
  /** How often the server has failed it. */
  readonly failures?: number;
  /** Set if the server had at least half of `totalTimeout`, and did not finish this part of its response. */
  readonly overdue?: 'head' | 'body' | undefined;
  /** A granted job holds a slot, and starts once the caller's stack has unwound. A parked one runs without a slot. */
  place: 'outside' | 'waiting' | 'granted' | 'running' | 'parked';
  lane: Lane | undefined;
  /** The gate's record of its exchange. A map of jobs would keep ended requests alive until a full collection. */
  ticket: unknown;
  previous: Job | undefined;
  next: Job | undefined;
  heapIndex: number;
  /** Told when the job begins or ceases to run, for owners that keep counts. */
  onRunning(change: 1 | -1): void;
}

/** A job that is nothing more. */
export class PlainJob implements Job {
  priority: number;
  readonly order: number;
  cost: number;
  href = '';
  method = 'GET';
  failures = 0;
  overdue: Job['overdue'] = undefined;
  place: Job['place'] = 'outside';
  lane: Lane | undefined = undefined;
  ticket: unknown = undefined;
  previous: Job | undefined = undefined;
  next: Job | undefined = undefined;
  heapIndex = -1;

  constructor(priority: number, order: number, cost = 1) {
    this.cost = cost;
    this.priority = priority;
    this.order = order;
  }

  onRunning(_change: 1 | -1): void {}
}

export function precedes(a: Job, b: Job): boolean {
  return a.priority === b.priority ? a.order < b.order : a.priority > b.priority;
}

/** A reason to wait, and when it ends. `Infinity`: that is not known. */
export type Hindrance = readonly [reason: Waiting['reason'], until: number];

export function toWaiting([reason, until]: Hindrance, now: number): Waiting {
  return { reason, wait: until < Infinity ? Math.max(Math.ceil(until - now), 0) : undefined };
}
