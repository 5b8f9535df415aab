const SHARE = 0.2;
const FLOOR = 5;
/** The time in which what was earned, or spent, fades to a third. */
const MEMORY = 10_000;

/** Lets retries and hedges be a share of recent first tries, so that they do not multiply an outage. */
export class RetryBudget {
  private balance = FLOOR;
  private updatedAt = 0;

  onFirstTry(now: number): void {
    this.update(now);
    this.balance += SHARE;
  }

  /** Returns whether one more may be sent, and counts it if so. */
  spend(now: number): boolean {
    this.update(now);
    if (this.balance < 1) return false;
    this.balance--;
    return true;
  }

  private update(now: number): void {
    this.balance = FLOOR + (this.balance - FLOOR) * Math.exp((this.updatedAt - now) / MEMORY);
    this.updatedAt = now;
  }
}
