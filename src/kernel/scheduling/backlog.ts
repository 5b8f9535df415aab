import { OrderedQueue } from '../collections/ordered-queue.js';
import { type Job, precedes } from './job.js';
import type { Pacer } from '../../features/adaptive/pacing/pacer.js';
import type { QuotaGroup } from '../../features/adaptive/pacing/quotas.js';

/** One key's waiting jobs. They go in order, but for those that need not hold up the rest. */
export class Backlog {
  private readonly queue = new OrderedQueue<Job>(precedes);
  /** Jobs that stood first while their quotas were spent, by what they draw on. */
  private held: Map<QuotaGroup, OrderedQueue<Job>> | undefined = undefined;
  /** Jobs that would not finish in time. They go only if no other can, and the newest has the best chance. */
  private late: OrderedQueue<Job> | undefined = undefined;
  private movedTo: Map<Job, OrderedQueue<Job>> | undefined = undefined;

  /** The first, as long as `choose` has never been called. */
  get first(): Job | undefined {
    return this.queue.first;
  }

  *[Symbol.iterator](): Generator<Job> {
    yield* this.queue;
    if (this.movedTo) yield* this.movedTo.keys();
  }

  /** Returns whether the job may change what is next. */
  add(job: Job): boolean {
    this.queue.push(job);
    return this.queue.first === job;
  }

  remove(job: Job): void {
    this.queueOf(job).remove(job);
    this.movedTo?.delete(job);
  }

  isLate(job: Job): boolean {
    return this.queueOf(job) === this.late;
  }

  /** Some jobs from one end, whatever quotas they draw on, but none that has been put aside as late. */
  *some(end: 'earliest' | 'latest', count: number): Generator<Job> {
    yield* this.queue[end](count);
    for (const held of this.held?.values() ?? []) yield* held[end](count);
  }

  /** The first that can still finish and whose quotas allow it, or else the one whose quotas will soonest. */
  choose(isLate: (job: Job) => boolean, pacer: Pacer | undefined, now: number): Job | undefined {
    const { queue } = this;
    const opensAt = (job: Job): number => Math.max(pacer!.quotaOpensAt(job, now), now);
    let best = this.firstInTime(queue, isLate);
    for (; best && pacer?.quotas.areSeveral && opensAt(best) > now; best = this.firstInTime(queue, isLate))
      this.hold(best, pacer.quotas.groupOf(best.href));
    let bestAt = now;
    for (const [group, held] of this.held ?? []) {
      const first = this.firstInTime(held, isLate);
      if (!first) this.held!.delete(group);
      const at = first ? opensAt(first) : Infinity;
      if (first && (!best || at < bestAt || (at === bestAt && precedes(first, best))))
        [best, bestAt] = [first, at];
    }
    return best ?? this.late?.first;
  }

  private firstInTime(queue: OrderedQueue<Job>, isLate: (job: Job) => boolean): Job | undefined {
    while (queue.first && isLate(queue.first))
      this.move(queue.first, (this.late ??= new OrderedQueue<Job>(isNewer)));
    return queue.first;
  }

  private hold(job: Job, group: QuotaGroup): void {
    const held = (this.held ??= new Map<QuotaGroup, OrderedQueue<Job>>());
    if (!held.has(group)) held.set(group, new OrderedQueue<Job>(precedes));
    this.move(job, held.get(group)!);
  }

  private move(job: Job, queue: OrderedQueue<Job>): void {
    this.queueOf(job).remove(job);
    queue.push(job);
    (this.movedTo ??= new Map()).set(job, queue);
  }

  private queueOf(job: Job): OrderedQueue<Job> {
    return this.movedTo?.get(job) ?? this.queue;
  }
}

function isNewer(a: Job, b: Job): boolean {
  return a.priority === b.priority ? a.order > b.order : a.priority > b.priority;
}
