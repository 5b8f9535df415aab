import { OrderedQueue } from '../../kernel/collections/ordered-queue.js';
import { Backlog } from '../../kernel/scheduling/backlog.js';
import { type Job, precedes } from '../../kernel/scheduling/job.js';
import type { Pacer } from './pacing/pacer.js';
import type { QuotaGroup } from './pacing/quotas.js';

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
    let best = this.firstInTime(queue, isLate);
    for (; best && pacer.quotas.areSeveral && opensAt(best) > now; best = this.firstInTime(queue, isLate))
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

  private hold(job: Job, group: QuotaGroup): void {
    const held = (this.held ??= new Map<QuotaGroup, OrderedQueue<Job>>());
    if (!held.has(group)) held.set(group, new OrderedQueue<Job>(precedes));
    this.move(job, held.get(group)!);
  }
}
