import type { Alarm } from './clock.js';
import { Heap } from './heap.js';
import type { RateWindow } from './rate-window.js';

/** Something that needs a slot. Its links are its own fields, so queueing it allocates nothing. */
export class Job {
  readonly priority: number;
  /** Its place in the order of arrival, which it keeps through redirects and retries. */
  readonly order: number;
  /** A granted job holds a slot, and starts once the caller's stack has unwound. */
  place: 'outside' | 'waiting' | 'granted' | 'running' = 'outside';
  lane: Lane | undefined = undefined;
  previous: Job | undefined = undefined;
  next: Job | undefined = undefined;
  heapIndex = -1;

  constructor(priority: number, order: number) {
    this.priority = priority;
    this.order = order;
  }

  /** Told when the job gains or loses its slot, for owners that keep counts. */
  onSlot(_change: 1 | -1): void {}
}

export function precedes(a: Job, b: Job): boolean {
  return a.priority === b.priority ? a.order < b.order : a.priority > b.priority;
}

/** One host: its waiting jobs in order, and what it has used of its limits. */
export class Lane {
  readonly host: string;
  readonly rate: RateWindow | undefined;
  /** Slots held. */
  active = 0;
  heldUntil = 0;
  alarm: Alarm | undefined = undefined;
  heapIndex = -1;
  // Jobs nearly always arrive in order, and those go in a list, at O(1). The heap takes the ones that cut in.
  private head: Job | undefined = undefined;
  private tail: Job | undefined = undefined;
  private cutIn: Heap<Job> | undefined = undefined;

  constructor(host: string, rate: RateWindow | undefined) {
    this.host = host;
    this.rate = rate;
  }

  get first(): Job | undefined {
    const { head } = this;
    const rival = this.cutIn?.first;
    return rival && (!head || precedes(rival, head)) ? rival : head;
  }

  /** When time allows the next start. 0 if it does not come into it. */
  get opensAt(): number {
    return this.rate ? Math.max(this.heldUntil, this.rate.opensAt) : this.heldUntil;
  }

  /** When a lane without jobs has nothing left to remember. */
  get forgottenAt(): number {
    return this.rate ? Math.max(this.heldUntil, this.rate.emptyAt) : this.heldUntil;
  }

  push(job: Job): void {
    const { tail } = this;
    if (tail && precedes(job, tail)) return (this.cutIn ??= new Heap(precedes)).place(job);
    job.previous = tail;
    if (tail) tail.next = job;
    else this.head = job;
    this.tail = job;
  }

  remove(job: Job): void {
    if (job.heapIndex >= 0) return this.cutIn?.remove(job);
    const { previous, next } = job;
    if (previous) previous.next = next;
    else this.head = next;
    if (next) next.previous = previous;
    else this.tail = previous;
    job.previous = job.next = undefined;
  }
}
