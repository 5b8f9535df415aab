/** How many failures are remembered beyond those that open it. A body may fail long after its head has come. */
const LATE_FAILURES = 256;

/** The `breaker` option, checked. */
export interface BreakerRules {
  readonly failures: number;
  readonly outOf: number;
  readonly openFor: number;
}

/** One key's breaker. It does no I/O, and is told the time. */
export class Circuit {
  isOpen = false;
  /** When it last opened or closed. An exchange that began before that is old news. */
  changedAt = -Infinity;
  private readonly rules: BreakerRules;
  /** The numbers of the latest exchanges that failed, in order. */
  private failed: number[] = [];
  private exchanges = 0;
  private nextProbeAt = 0;

  constructor(rules: BreakerRules) {
    this.rules = rules;
  }

  /** Gives an exchange its number, at its head or at a failure before that. */
  count(): number {
    return this.exchanges++;
  }

  /** Returns whether enough have now failed for it to open, among any `outOf` in a row that include this one. */
  fail(number: number): boolean {
    const { failed } = this;
    const { failures, outOf } = this.rules;
    if (failed.length > failures + LATE_FAILURES) failed.shift();
    const index = failed.findLastIndex((each) => each < number) + 1;
    failed.splice(index, 0, number);
    for (let first = Math.max(index - failures + 1, 0); first <= index; first++)
      if ((failed[first + failures - 1] ?? Infinity) - failed[first]! < outOf) return true;
    return false;
  }

  set(isOpen: boolean, now: number): void {
    this.isOpen = isOpen;
    this.changedAt = now;
    this.nextProbeAt = now + this.rules.openFor;
    this.failed = [];
  }

  /** Returns whether a probe is due, and counts it as sent. One that hangs does not hold up the next. */
  takeProbe(now: number): boolean {
    if (now < this.nextProbeAt) return false;
    this.nextProbeAt = now + this.rules.openFor;
    return true;
  }
}
