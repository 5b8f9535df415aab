import type { Call } from './chain/call.js';
import { limitKeyOf, type Outgoing } from './chain/link.js';
import type { RequestJob } from './chain/slot.js';
import { LinkedList } from './collections/linked-list.js';
import { Failure } from './errors.js';
import type { RequestHandle } from './handle.js';
import type { Kernel } from './kernel.js';
import { checkLimit } from './options/checks.js';
import type { Options } from './options/layers.js';

/** Keeps the books of the requests that are queued: `maxQueued`, `maxQueuedPerHost`, and those that wait outside the scheduler. */
export class Intake {
  readonly maxQueued: number;
  readonly maxQueuedPerHost: number;
  readonly #kernel: Kernel;
  /** The jobs that wait for each obstacle, with the key that each is to be queued under. */
  readonly #byObstacle = new Map<Promise<void>, Map<RequestJob, string>>();
  readonly #obstacles = new Map<RequestJob, Promise<void>>();
  /** How many of them each key has. */
  readonly asideByKey = new Map<string, number>();
  /** By key, the calls that may be waiting for something else than the scheduler or an obstacle. */
  readonly listed = new Map<string, LinkedList<Call>>();
  /** Requests that are in the chain, and have not yet asked for a slot. */
  #uncounted = 0;

  constructor(kernel: Kernel, { maxQueued = 0, maxQueuedPerHost = 0 }: Options) {
    this.#kernel = kernel;
    this.maxQueued = checkLimit('maxQueued', maxQueued);
    this.maxQueuedPerHost = checkLimit('maxQueuedPerHost', maxQueuedPerHost);
  }

  /** The requests that `maxQueued` counts. */
  get queued(): number {
    return this.#kernel.queued - this.#uncounted;
  }

  /** How many of them wait for an obstacle. */
  get aside(): number {
    return this.#obstacles.size;
  }

  /** A request enters the chain without a slot, and is checked only if it comes to need one. */
  postpone(call: Call, mayRefuse: boolean): void {
    call.admission = mayRefuse ? 'refusable' : 'exempt';
    this.#uncounted++;
    this.list(call.handle);
  }

  /** Notes a request that waits in the chain, where its key's lane knows nothing of it. It stays until it ends. */
  list(handle: RequestHandle): void {
    const { call } = handle;
    if (!call || call.listedUnder !== undefined) return;
    const key = (call.listedUnder = limitKeyOf(handle));
    if (!this.listed.has(key)) this.listed.set(key, new LinkedList());
    this.listed.get(key)!.add(call);
  }

  onEnd(call: Call): void {
    const key = call.listedUnder;
    this.count(call);
    if (key === undefined) return;
    const calls = this.listed.get(key)!;
    calls.remove(call);
    if (calls.size === 0) this.listed.delete(key);
  }

  isAside(job: RequestJob): boolean {
    return this.#obstacles.has(job);
  }

  /** That time has come. Throws `QUEUE_FULL` if it may not wait. */
  admit({ root, handle }: Call, request: Outgoing): void {
    const mayRefuse = root.admission === 'refusable' && !request.isUrgent;
    this.count(root);
    const full = mayRefuse && this.check(handle, limitKeyOf(request), request);
    if (full) throw full;
  }

  /** From now on it counts like any other request. */
  count({ root }: Call): void {
    if (root.admission) this.#uncounted--;
    root.admission = undefined;
  }

  /** For a request that is counted as queued, and is not yet in its key's lane. */
  check(handle: RequestHandle, key: string, exchange?: Outgoing): Failure | undefined {
    const kernel = this.#kernel;
    if (!this.#exceeded(key)) return undefined;
    // A slot may have come free in the listener that we are called from; what waits gets it first.
    kernel.scheduler.fill();
    const message = this.#exceeded(key);
    const { cost } = (exchange ?? handle).settings;
    return message && (!kernel.scheduler.hasRoom(key, cost) || kernel.obstacleTo(handle, exchange))
      ? new Failure('QUEUE_FULL', message)
      : undefined;
  }

  /** Keeps a job out of the scheduler until the obstacle is gone. One reaction serves all that wait for it. */
  setAside(job: RequestJob, key: string, obstacle: Promise<void>): void {
    const kernel = this.#kernel;
    const jobs = this.#byObstacle.get(obstacle) ?? new Map<RequestJob, string>();
    const release = (failure: Failure | void): void => {
      for (const [each, itsKey] of jobs) {
        this.forget(each);
        if (failure) kernel.fail(each, failure);
        else kernel.scheduler.add(each, itsKey);
      }
      this.#byObstacle.delete(obstacle);
    };
    if (!this.#byObstacle.has(obstacle)) obstacle.then(release, release);
    this.#byObstacle.set(obstacle, jobs.set(job, key));
    this.#obstacles.set(job, obstacle);
    this.asideByKey.set(key, (this.asideByKey.get(key) ?? 0) + 1);
  }

  /** The job waits for no obstacle any more, if it did. */
  forget(job: RequestJob): void {
    const jobs = this.#obstacles.size > 0 ? this.#byObstacle.get(this.#obstacles.get(job)!) : undefined;
    const key = jobs?.get(job);
    if (key === undefined) return;
    const left = this.asideByKey.get(key)! - 1;
    if (left > 0) this.asideByKey.set(key, left);
    else this.asideByKey.delete(key);
    jobs!.delete(job);
    this.#obstacles.delete(job);
  }

  #exceeded(key: string): string | undefined {
    const { maxQueued, maxQueuedPerHost } = this;
    if (this.queued > maxQueued) return `${maxQueued} requests are already waiting (maxQueued)`;
    return maxQueuedPerHost < Infinity && this.#kernel.scheduler.lanes.waitingUnder(key) >= maxQueuedPerHost
      ? `${maxQueuedPerHost} requests are already waiting for its server (maxQueuedPerHost)`
      : undefined;
  }
}
