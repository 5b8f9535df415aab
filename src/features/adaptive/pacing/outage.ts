import type { Sample } from './sample.js';

/** The longest times between probes: after 5xx answers or errors, and after refusals. */
const LONGEST_GAP = { failed: 1900, refused: 4800 };

/** The probes that a control follows. */
const CONTROL_AFTER = [3, 9];

/**
 * A spell in which the server accepts nothing: it is down, a window is used up, or we are banned. Single requests probe
 * it, at gaps that grow with its age, or at the time that it has named.
 */
export class Outage {
  readonly since: number;
  readonly first: Sample;
  /** The lowest level at which a probe has failed. */
  lowestLevel = Infinity;
  /** Whether a request that was running has finished meanwhile. */
  hasHadRoom = false;
  /** The number of the last exchange that has failed. */
  lastFailed: number;
  failures = 0;
  /** How long its latest exchange took to fail. */
  failureTime = 0;
  /** How long the server has been waited for. Time in which nothing could be sent anyway does not count. */
  waited: number;
  private readonly firstGap: number;
  private countedUntil: number;
  private lastProbeAt: number;
  private lastFailedAt = 0;
  private namedTime = 0;
  private wasLastRefused = false;
  private isHurried = false;
  private probes = 0;
  private refusals = 0;
  private hasProbeFailed = false;
  private readonly declaredAt: number;

  constructor(first: Sample, firstGap: number, waited: number, now: number) {
    this.since = this.countedUntil = first.startedAt;
    this.waited = waited;
    this.first = first;
    this.declaredAt = now;
    this.lastFailed = first.number;
    this.firstGap = firstGap;
    this.lastProbeAt = now;
  }

  /** Whether the server mostly says "too many", and does not merely fail. */
  get isRefusing(): boolean {
    return 2 * this.refusals >= this.failures;
  }

  get namesWait(): boolean {
    return this.namedTime > 0;
  }

  /** A control goes out as soon as the probe before it has failed. See `BadRun`. */
  get wantsControl(): boolean {
    return (
      !this.isRefusing && this.namedTime === 0 && CONTROL_AFTER.includes(this.probes) && this.hasProbeFailed
    );
  }

  /** `longestGap` is for callers who do not wait long. A server that `isBusy` may be merely full, and is asked less often. */
  probeAt(longestGap: number, isBusy: boolean): number {
    const { lastProbeAt, isRefusing } = this;
    // A time that has been wrong so often may be put off by the probes themselves.
    if (this.namedTime > lastProbeAt && this.probes < 3) return this.namedTime;
    if (this.isHurried || this.wantsControl) return Math.max(lastProbeAt, this.namedTime);
    const age = lastProbeAt - this.since;
    const gap = Math.max(age * (isBusy ? 1.6 : isRefusing ? 0.8 : 0.6), this.firstGap);
    const longest = this.wasLastRefused
      ? Math.min(Math.max(age / 6, LONGEST_GAP.failed), LONGEST_GAP.refused)
      : LONGEST_GAP.failed;
    return Math.max(lastProbeAt + Math.min(gap, longest, longestGap), this.namedTime);
  }

  /** Whether this exchange came after all that failed, so that its success would show that the server is back. */
  isEndedBy({ number, startedAt }: Sample): boolean {
    return number > this.lastFailed && startedAt > this.lastFailedAt;
  }

  onProbe(longestGap: number, isBusy: boolean, now: number): void {
    this.waited += Math.max(Math.min(this.probeAt(longestGap, isBusy), now) - this.countedUntil, 0);
    this.countedUntil = this.lastProbeAt = now;
    this.isHurried = this.hasProbeFailed = false;
    this.probes++;
  }

  onFailure(sample: Sample, isRefusal: boolean, until: number, now: number): void {
    // Requests that start together arrive in any order.
    this.lastFailedAt = Math.max(
      this.lastFailedAt,
      sample.startedAt + Math.min((now - sample.startedAt) / 10, 20),
    );
    this.failures++;
    this.hasProbeFailed ||= sample.startedAt >= this.lastProbeAt;
    if (isRefusal) this.refusals++;
    this.wasLastRefused = isRefusal;
    if (sample.startedAt >= this.declaredAt) this.lowestLevel = Math.min(this.lowestLevel, sample.level);
    if (sample.number >= this.lastFailed || this.failures === 1) this.failureTime = now - sample.startedAt;
    this.lastFailed = Math.max(this.lastFailed, sample.number);
    this.namedTime = Math.max(this.namedTime, until);
  }

  /** The next probe may go at once. */
  hurry(): void {
    this.isHurried = true;
  }

  /** An earlier request has finished. If the server limits requests at once, it has room now. */
  onRoom(): void {
    this.isHurried ||= !this.hasHadRoom;
    this.hasHadRoom = true;
  }
}
