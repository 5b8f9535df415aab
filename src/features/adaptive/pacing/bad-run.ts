import type { Job } from '../../../kernel/scheduling/job.js';
import type { Outage } from './outage.js';
import type { Sample } from './sample.js';

/** During a bad run, one start in so many checks that the server is still well. Fewer notice an outage later. */
const CHECK_EVERY = 8;
/** If no more than so many requests are left, and none has come for a while, each gets a try in this time. Longer outlasts more real outages. */
const LAST_FEW = { count: 100, quiet: 3000, time: 7000 };

/** A key's queue. */
export interface Waiting {
  some(end: 'latest', count: number): Iterable<Job>;
}

/**
 * Tells an outage from a run of URLs that fail for their own sake. Right after a probe has failed, a control is sent
 * from the far end of the queue. If that succeeds, the failures are ignored until a control fails or the run ends.
 * At the end of a batch there is no such control, and the last few requests are worked off slowly.
 */
export class BadRun {
  private readonly controls = new WeakSet<Sample>();
  /** The number of the control that showed it. Infinity while there is none. */
  private since = Infinity;
  private starts = 0;
  private newestAt = 0;
  private end: { outage: Outage; gap: number } | undefined = undefined;

  get wantsControl(): boolean {
    return this.since < Infinity && this.starts % CHECK_EVERY === CHECK_EVERY - 1;
  }

  isControl(sample: Sample): boolean {
    return this.controls.has(sample);
  }

  /** Between the probes of this outage. */
  longestGap(outage: Outage): number {
    return this.end?.outage === outage && outage.mayBeUrls ? this.end.gap : Infinity;
  }

  /** It is the end of a batch if few requests wait, and no more come. */
  watchEnd(outage: Outage, waiting: Waiting, now: number): void {
    if (!outage.mayBeUrls) return;
    const left = [...waiting.some('latest', LAST_FEW.count + 1)];
    this.newestAt = Math.max(this.newestAt, ...left.map(({ queuedAt = 0 }) => queuedAt));
    const isEnd = left.length <= LAST_FEW.count && now > this.newestAt + LAST_FEW.quiet;
    const gap = Math.min(LAST_FEW.time / left.length, this.longestGap(outage));
    this.end = isEnd ? { outage, gap } : undefined;
  }

  onStart(sample: Sample, isControl: boolean): void {
    this.starts++;
    if (isControl) this.controls.add(sample);
  }

  /** Returns whether the failures before this exchange were a bad run. */
  onSuccess(sample: Sample, isInOutage: boolean): boolean {
    if (!this.controls.has(sample)) {
      if (sample.number <= this.since) return false;
      this.since = Infinity;
    } else if (isInOutage) this.since = sample.number;
    else return false;
    return true;
  }

  /** Returns whether the failure belongs to a bad run. */
  onFailure(sample: Sample, isRefusal: boolean): boolean {
    if (isRefusal || this.controls.has(sample)) this.since = Infinity;
    return this.since < Infinity;
  }
}
