import { OrderedQueue } from '../../kernel/collections/ordered-queue.js';
import { Backlog } from '../../kernel/scheduling/backlog.js';
import { type Job, precedes } from '../../kernel/scheduling/job.js';
import type { Pacer } from './pacing/pacer.js';
import type { QuotaGroup } from './pacing/quotas.js';

/** So many spent groups can be passed. Each costs time whenever a job is chosen. */
const MOST_HELD = 128;

/** A backlog in which a job whose quota is spent does not hold up those that draw on others. */
export class QuotaBacklog extends Backlog {
  private readonly pacer: Pacer;
  /** Jobs that stood first while their quotas were spent, by what they draw on. */
  private held: Map<QuotaGroup, OrderedQueue<Job>> | undefined = undefined;

  constructor(pacer: Pacer) {
    super();
    this.pacer = pacer;
  }

  /** Some jobs from one end, whatever quotas they draw on, but none that has been put aside as late. */
  *some(end: 'earliest' | 'latest', count: number): Generator<Job> {
    yield* this.queue[end](count);
    for (const held of this.held?.values() ?? []) yield* held[end](count);
  }

  /** The first that can still finish and whose quotas allow it, or else the one whose quotas will soonest. */
  override choose(isLate: (job: Job) => boolean, now: number): Job | undefined {
    const { queue, pacer } = this;
    const opensAt = (job: Job): number => Math.max(pacer.quotaOpensAt(job, now), now);
    this.regroup(isLate);
    let best = this.firstInTime(queue, isLate);
    while (best && pacer.quotas.areSeveral && opensAt(best) > now && this.hold(best))
      best = this.firstInTime(queue, isLate);
    if (!this.held?.size) return best ?? this.late?.first;
    let bestAt = best ? opensAt(best) : Infinity;
    for (const { first } of this.held.values()) {
      const at = opensAt(first!);
      if (!best || at < bestAt || (at === bestAt && precedes(first!, best))) [best, bestAt] = [first, at];
    }
    return best;
  }

  /** Jobs that have turned out to draw on something else go back, so as not to hold up those behind them. */
  private regroup(isLate: (job: Job) => boolean): void {
    for (const [group, held] of this.held ?? []) {
      let job = this.firstInTime(held, isLate);
      for (; job && this.pacer.quotas.groupOf(job) !== group; job = this.firstInTime(held, isLate)) {
        this.remove(job);
        this.add(job);
      }
      if (!job) this.held!.delete(group);
    }
  }

  /** Returns whether there was room to put the job aside. */
  private hold(job: Job): boolean {
    const group = this.pacer.quotas.groupOf(job);
    const held = (this.held ??= new Map<QuotaGroup, OrderedQueue<Job>>());
    if (!held.has(group) && held.size >= MOST_HELD) return false;
    if (!held.has(group)) held.set(group, new OrderedQueue<Job>(precedes));
    this.move(job, held.get(group)!);
    return true;
  }
}
