import { Fifo } from '../../kernel/collections/fifo.js';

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
  /** The numbers of the failed ones among the latest exchanges. */
  private failed = new Fifo<number>();
  private exchanges = 0;
  private nextProbeAt = 0;

  constructor(rules: BreakerRules) {
    this.rules = rules;
  }

  /** Whether enough have failed for it to open. */
  get isOverLimit(): boolean {
    return this.failed.size >= this.rules.failures;
  }

  count(hasFailed: boolean): void {
    if (hasFailed) this.failed.push(this.exchanges);
    this.exchanges++;
    while ((this.failed.first ?? Infinity) < this.exchanges - this.rules.outOf) this.failed.shift();
  }

  /** The body of a response that was counted as a success has failed. */
  recount(): void {
    this.failed.push(this.exchanges - 1);
  }

  set(isOpen: boolean, now: number): void {
    this.isOpen = isOpen;
    this.changedAt = now;
    this.nextProbeAt = now + this.rules.openFor;
    this.failed = new Fifo();
  }

  /** Returns whether a probe is due, and counts it as sent. One that hangs does not hold up the next. */
  takeProbe(now: number): boolean {
    if (now < this.nextProbeAt) return false;
    this.nextProbeAt = now + this.rules.openFor;
    return true;
  }
}
