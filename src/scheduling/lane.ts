import type { Alarm } from './clock.js';
import { OrderedQueue } from './ordered-queue.js';
import type { RateWindow } from './rate-window.js';

/** Something that needs a slot. The fields that can change are the scheduler's. */
export interface Job {
  readonly priority: number;
  /** Its place in the order of arrival, which it keeps through redirects and retries. */
  readonly order: number;
  /** A granted job holds a slot, and starts once the caller's stack has unwound. A parked one runs without a slot. */
  place: 'outside' | 'waiting' | 'granted' | 'running' | 'parked';
  lane: Lane | undefined;
  previous: Job | undefined;
  next: Job | undefined;
  heapIndex: number;
  /** Told when the job begins or ceases to run, for owners that keep counts. */
  onRunning(change: 1 | -1): void;
}

/** A job that is nothing more. */
export class PlainJob implements Job {
  readonly priority: number;
  readonly order: number;
  place: Job['place'] = 'outside';
  lane: Lane | undefined = undefined;
  previous: Job | undefined = undefined;
  next: Job | undefined = undefined;
  heapIndex = -1;

  constructor(priority: number, order: number) {
    this.priority = priority;
    this.order = order;
  }

  onRunning(_change: 1 | -1): void {}
}

export function precedes(a: Job, b: Job): boolean {
  return a.priority === b.priority ? a.order < b.order : a.priority > b.priority;
}

/** One host: its waiting jobs in order, and what it has used of its limits. */
export class Lane extends OrderedQueue<Job> {
  readonly host: string;
  readonly rate: RateWindow | undefined;
  /** Slots held. */
  active = 0;
  parked = 0;
  heldUntil = 0;
  alarm: Alarm | undefined = undefined;
  heapIndex = -1;

  constructor(host: string, rate: RateWindow | undefined) {
    super(precedes);
    this.host = host;
    this.rate = rate;
  }

  /** When time allows the next start. 0 if it does not come into it. */
  get opensAt(): number {
    return this.rate ? Math.max(this.heldUntil, this.rate.opensAt) : this.heldUntil;
  }

  /** When a lane without jobs has nothing left to remember. */
  get forgottenAt(): number {
    return this.rate ? Math.max(this.heldUntil, this.rate.emptyAt) : this.heldUntil;
  }
}
