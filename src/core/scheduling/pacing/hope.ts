import type { Load } from './load.js';

/** A request that fails this often, while the exchanges around it succeed, fails for its own sake. */
const MOST_STRIKES = 7;
/** Fewer are enough after this long, since at a slow pace its tries are far apart. */
const LONGEST_SUSPICION = 12_000;
const LEAST_STRIKES = 5;
const FIRST_BACKOFF = 100;

/** Whether one request is still worth resending. It is not, if it keeps failing while others succeed. */
export class Hope {
  failures = 0;
  private strikes = 0;
  private firstStrikeAt = 0;
  /** Its last exchange, and how many successes its key had when that failed. */
  private last: { load: Load; number: number; successes: number } | undefined;
  private isLost = false;

  /** How long it lets others go first before it joins the queue again. Undefined if it is to be given up. */
  get backoff(): number | undefined {
    if (this.isLost) return undefined;
    return this.strikes < 2 ? 0 : FIRST_BACKOFF * 2 ** (this.strikes - 2);
  }

  /** Counts the failure of this exchange. Returns whether it says more about the request than about its key. */
  onFailure(load: Load, number: number, isRefusal: boolean, now: number): boolean {
    const { last, strikes } = this;
    this.failures++;
    this.last = { load, number, successes: load.learner.successes };
    if (last?.load !== load) return false;
    const othersSucceed = load.learner.successes > last.successes && !load.isDown;
    // At the end of a batch, no first try comes in between. A known limit is then the likelier cause.
    const isStrike =
      load.learner.evidence.failedAlone(last.number, number) ??
      (strikes >= (isRefusal ? 2 : 1) ||
        (!load.isDown && !load.learner.hasLimit && (strikes > 0 || othersSucceed)));
    if (!isStrike && !(othersSucceed && this.failures > MOST_STRIKES)) return false;
    if (this.strikes++ === 0) this.firstStrikeAt = now;
    this.isLost ||=
      this.strikes >= (now - this.firstStrikeAt > LONGEST_SUSPICION ? LEAST_STRIKES : MOST_STRIKES);
    return true;
  }

  /** A spent quota explains its last failure, which therefore does not count. */
  forgive(): void {
    this.last = undefined;
  }
}
