import type { Moment } from './levels.js';
import { type Failing, type Sample, TOGETHER } from './sample.js';

/** The gap between probes, as a share of the outage's age. Lower sees its end sooner, and wastes more requests. */
const GAP = { failing: 0.6, refusing: 0.8, busy: 1.6 };
/** The longest gaps. After refusals they go on growing, by this share of the age, since probes may prolong a ban. */
const LONGEST_GAP = { failed: 1900, refused: 4800, ofAge: 0.167 };
/** A named time that has been wrong so often may be put off by the probes themselves. */
const TRUSTED_PROBES = 3;
/** The probes that a control follows. */
const CONTROL_AFTER = { first: 3, second: 9 };
/** The status with which an application mostly answers for one URL, where a gateway or a full server has others. */
const APPLICATION_ERROR = 500;

/**
 * A spell in which the server accepts nothing: it is down, a window is used up, or we are banned. Single requests probe
 * it, at gaps that grow with its age, or at the time that it has named.
 */
export class Outage {
  readonly since: number;
  readonly first: Moment;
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
  /** Whether the failures may be the URLs' own, to judge by their status. */
  mayBeUrls = true;
  private readonly firstGap: number;
  private readonly declaredAt: number;
  private countedUntil: number;
  private lastProbeAt: number;
  private lastFailedAt = 0;
  private namedTime = 0;
  private wasLastRefused = false;
  private isHurried = false;
  private probes = 0;
  private refusals = 0;
  private hasProbeFailed = false;

  constructor(first: Moment, firstGap: number, waited: number, now: number) {
    this.since = this.countedUntil = first.startedAt;
    this.declaredAt = this.lastProbeAt = now;
    this.waited = waited;
    this.first = first;
    this.lastFailed = first.number;
    this.firstGap = firstGap;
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
    const isDue = this.probes === CONTROL_AFTER.first || this.probes === CONTROL_AFTER.second;
    return isDue && this.hasProbeFailed && !this.isRefusing && !this.namesWait;
  }

  /** `longestGap` is for those who cannot wait long. A server that `isBusy` may be merely full, and is asked less often. */
  probeAt(longestGap: number, isBusy: boolean): number {
    const { lastProbeAt, namedTime } = this;
    if (namedTime > lastProbeAt && this.probes < TRUSTED_PROBES) return namedTime;
    if (this.isHurried || this.wantsControl) return Math.max(lastProbeAt, namedTime);
    const age = lastProbeAt - this.since;
    const gap = Math.max(
      age * GAP[isBusy ? 'busy' : this.isRefusing ? 'refusing' : 'failing'],
      this.firstGap,
    );
    const afterRefusal = this.wasLastRefused ? Math.min(LONGEST_GAP.ofAge * age, LONGEST_GAP.refused) : 0;
    const longest = Math.min(Math.max(LONGEST_GAP.failed, afterRefusal), longestGap);
    return Math.max(lastProbeAt + Math.min(gap, longest), namedTime);
  }

  /** Whether this exchange came after all that failed, so that its success would show that the server is back. */
  isEndedBy({ number, startedAt }: Sample): boolean {
    return number > this.lastFailed && startedAt > this.lastFailedAt;
  }

  /** `dueAt` is when the probe could have gone. */
  onProbe(dueAt: number, now: number): void {
    this.waited += Math.max(Math.min(dueAt, now) - this.countedUntil, 0);
    this.countedUntil = this.lastProbeAt = now;
    this.isHurried = this.hasProbeFailed = false;
    this.probes++;
  }

  onFailure({ number, startedAt, level }: Moment, { status, isRefusal, hold }: Failing, now: number): void {
    const together = Math.min(TOGETHER.share * (now - startedAt), TOGETHER.most);
    this.lastFailedAt = Math.max(this.lastFailedAt, startedAt + together);
    this.failures++;
    this.hasProbeFailed ||= startedAt >= this.lastProbeAt;
    if (isRefusal) this.refusals++;
    this.wasLastRefused = isRefusal;
    this.mayBeUrls &&= status === APPLICATION_ERROR && !isRefusal;
    if (startedAt >= this.declaredAt) this.lowestLevel = Math.min(this.lowestLevel, level);
    if (number >= this.lastFailed || this.failures === 1) this.failureTime = now - startedAt;
    this.lastFailed = Math.max(this.lastFailed, number);
    if (hold > 0) this.namedTime = Math.max(this.namedTime, now + hold);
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
