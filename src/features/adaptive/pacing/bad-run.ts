import type { Sample } from './sample.js';

/** During a bad run, one start in so many checks that the server is still well. */
const CHECK_EVERY = 8;

/**
 * Tells an outage from a run of URLs that fail for their own sake. Right after a probe has failed, a control is sent
 * from the far end of the queue. If that succeeds, the failures are ignored until a control fails or the run ends.
 */
export class BadRun {
  private readonly controls = new WeakSet<Sample>();
  /** The number of the control that showed it. Infinity while there is none. */
  private since = Infinity;
  private starts = 0;

  get wantsControl(): boolean {
    return this.since < Infinity && this.starts % CHECK_EVERY === CHECK_EVERY - 1;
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
