import { OrderedQueue } from '../collections/ordered-queue.js';
import { type Job, precedes } from './job.js';

/** One key's waiting jobs. They go in order, but for those that are put aside so as not to hold up the rest. */
export class Backlog {
  protected readonly queue = new OrderedQueue<Job>(precedes);
  /** Jobs that would not finish in time. They go only if no other can, and the newest has the best chance. */
  protected late: OrderedQueue<Job> | undefined = undefined;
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

  /** The first that can still finish. */
  choose(isLate: (job: Job) => boolean, _now: number): Job | undefined {
    return this.firstInTime(this.queue, isLate) ?? this.late?.first;
  }

  protected firstInTime(queue: OrderedQueue<Job>, isLate: (job: Job) => boolean): Job | undefined {
    while (queue.first && isLate(queue.first))
      this.move(queue.first, (this.late ??= new OrderedQueue<Job>(isNewer)));
    return queue.first;
  }

  protected move(job: Job, queue: OrderedQueue<Job>): void {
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
