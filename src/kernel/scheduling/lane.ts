import type { KeyLimits, RateLimit } from '../types/client-options.js';
import { Backlog } from './backlog.js';
import type { Alarm, Clock } from './clock.js';
import type { Hindrance, Job } from './job.js';
import { RateWindow, Reserved } from './rate-window.js';

/** A feature's say in when, how many and which of one key's jobs may start. It does no I/O, and is told the time. */
export interface Gate {
  /** Where the key's jobs wait. */
  readonly backlog: Backlog;
  readonly concurrency: number;
  /** Until when the server has asked to be left alone. */
  readonly heldUntil: number;
  /** Jobs that were made before this time go last, since their callers are about to give up. */
  oldestUseful(now: number): number;
  /** When a job may start, while so many run. */
  opensAt(job: Pick<Job, 'cost' | 'href' | 'method'>, active: number, now: number): number;
  /** The part of that which only news from the server could shorten. */
  reservedUntil(job: Job, now: number): number;
  /** Why a job may not start, if the gate is the cause. Earlier ones in the list are the better explanations. */
  hindrances(job: Job, active: number, now: number): Hindrance[];
  /** The job to start in place of the first. */
  pick(first: Job, now: number): Job;
  /** `active` counts this job too. */
  onStart(job: Job, active: number, now: number): void;
  onEnd(job: Job, wasSent: boolean, now: number): void;
  /** The key has a lane from now on, or no longer. A lane that is only looked at has neither call. */
  onOpen(now: number): void;
  onClose(): void;
}

/** The limits that the caller has set for one key. */
export interface LaneLimits {
  readonly concurrency: number;
  readonly rate: RateLimit | undefined;
}

/** One key: its waiting jobs in order, its limits, and what it has used of them. */
export class Lane {
  readonly key: string;
  readonly gate: Gate | undefined;
  rate: RateWindow | undefined = undefined;
  waiting = 0;
  /** Slots held, also by jobs that have not started yet. */
  active = 0;
  readonly reserved = new Reserved();
  parked = 0;
  heldUntil = 0;
  /** What is told of that hold. */
  heldBy: Hindrance | undefined = undefined;
  alarm: Alarm | undefined = undefined;
  heapIndex = -1;
  /** The job that is next, as of the last `choose()`. */
  first: Job | undefined = undefined;
  /** Whether `first` would not finish in time, like all that wait here. */
  isLate = false;
  /** Kept from the first job that has a `totalTimeout`. */
  durations: Durations | undefined = undefined;
  readonly backlog: Backlog;
  /** The latest hold that all jobs have been checked against. */
  private checkedHold = 0;
  private readonly clock: Clock;
  private configuredConcurrency = Infinity;

  constructor(key: string, limits: LaneLimits, gate: Gate | undefined, clock: Clock) {
    this.key = key;
    this.gate = gate;
    this.backlog = gate?.backlog ?? new Backlog();
    this.clock = clock;
    this.configure(limits);
  }

  get concurrency(): number {
    return Math.min(this.configuredConcurrency, this.gate?.concurrency ?? Infinity);
  }

  get isUnused(): boolean {
    return this.waiting + this.active + this.parked === 0;
  }

  /** When a lane without jobs has nothing left to remember. */
  get forgottenAt(): number {
    return this.rate ? Math.max(this.heldUntil, this.rate.emptyAt) : this.heldUntil;
  }

  configure({ concurrency, rate }: LaneLimits): void {
    this.configuredConcurrency = concurrency;
    this.rate = RateWindow.change(this.rate, rate);
  }

  /** Returns whether the job may change what is next. */
  add(job: Job): boolean {
    if ((job.endBy ?? Infinity) < Infinity) this.durations ??= new Durations();
    this.waiting++;
    return this.backlog.add(job);
  }

  remove(job: Job): void {
    this.backlog.remove(job);
    this.waiting--;
  }

  /** Finds the next job. */
  choose(): void {
    const { gate, backlog, durations } = this;
    if (!gate && !durations) return void (this.first = backlog.first);
    const now = this.clock.now();
    const madeAfter = gate?.oldestUseful(now) ?? -Infinity;
    const endsAt = now + (durations?.longest ?? 0);
    const isLate = ({ queuedAt = now, endBy = Infinity }: Job): boolean =>
      queuedAt < madeAfter || endBy < endsAt;
    this.first = backlog.choose(isLate, now);
    this.isLate = this.first !== undefined && backlog.isLate(this.first);
  }

  /** Whether the first job has run out of time since it was chosen. */
  get isOutdated(): boolean {
    const { durations, isLate, first } = this;
    return (
      durations !== undefined && !isLate && (first!.endBy ?? Infinity) < this.clock.now() + durations.longest
    );
  }

  /** Until when the server has asked to be left alone. */
  get holdEndsAt(): number {
    return Math.max(this.heldUntil, this.gate?.heldUntil ?? 0);
  }

  /** Whether the job's `totalTimeout` runs out during a wait that nothing will shorten. */
  missesDeadline(job: Job): boolean {
    const { endBy = Infinity } = job;
    // What is in flight may yet bring better news.
    const byGate = this.active === 0 ? this.gate?.reservedUntil(job, this.clock.now()) : 0;
    const waits = [this.holdEndsAt, this.rate?.opensAt(job.cost, this.reserved), byGate];
    return waits.some((until = 0) => until > endBy && until < Infinity);
  }

  /** Those that are known to miss their deadlines: any after a new hold, and otherwise the first. */
  tooLate(): Job[] {
    const { holdEndsAt, first } = this;
    const jobs = holdEndsAt > this.checkedHold ? [...this.backlog] : first ? [first] : [];
    this.checkedHold = holdEndsAt;
    return jobs.filter((job) => this.missesDeadline(job));
  }

  /** When time allows the job to start. 0 if it does not come into it. */
  opensAt(job: Pick<Job, 'cost' | 'href' | 'method'>): number {
    const byRate = this.rate?.opensAt(job.cost, this.reserved) ?? 0;
    return Math.max(this.heldUntil, byRate, this.gate?.opensAt(job, this.active, this.clock.now()) ?? 0);
  }

  /** What time and the gate hold against a job that waits here. No job passes a costlier one that is first. */
  hindrances(job: Job, now: number): Hindrance[] {
    const byRate = this.rate?.opensAt(Math.max(job.cost, this.first?.cost ?? 0), this.reserved) ?? 0;
    return [
      ...(this.heldBy && this.heldUntil > now ? [this.heldBy] : []),
      ['rate', byRate],
      ...(this.gate?.hindrances(job, this.active, now) ?? []),
    ];
  }

  /** Whether the program's own limit on requests at once is reached. */
  get isFull(): boolean {
    return this.active >= this.configuredConcurrency;
  }

  /** As the program has set them. */
  describe(): KeyLimits {
    const { configuredConcurrency: concurrency, rate } = this;
    return {
      maxConcurrency: concurrency === Infinity ? 0 : concurrency,
      rateLimit: rate && { ...rate.limit },
      heldFor: Math.max(this.heldUntil - this.clock.now(), 0),
      running: this.active + this.parked,
      queued: this.waiting,
    };
  }
}

/** How long a key's requests hold their slots, followed as TCP follows round trips. */
class Durations {
  private mean = 0;
  private deviation = 0;

  /** Few take longer. */
  get longest(): number {
    return this.mean + 3 * this.deviation;
  }

  /** One that was cut short tells something only if it had already taken long. */
  add(time: number, isWhole: boolean): void {
    if (!isWhole && time <= this.mean) return;
    if (this.mean === 0) this.mean = time;
    this.deviation += (Math.abs(time - this.mean) - this.deviation) / 8;
    this.mean += (time - this.mean) / 8;
  }
}
