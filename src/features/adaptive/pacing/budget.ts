/** The time in which what was earned fades to a third. */
const MEMORY = 10_000;
const SECOND = 1000;

/** Lets extra sends be a share of recent ones, so that they do not multiply a server's load. */
export class Budget {
  private readonly floor: number;
  /** For each millisecond, up to the floor. */
  private readonly refill: number;
  private balance: number;
  private updatedAt = 0;

  constructor(floor: number, perSecond: number) {
    this.balance = this.floor = floor;
    this.refill = perSecond / SECOND;
  }

  earn(amount: number, now: number): void {
    this.update(now);
    this.balance += amount;
  }

  /** Returns whether one more may be sent now, and counts it if so. */
  trySpend(now: number): boolean {
    this.update(now);
    if (this.balance < 1) return false;
    this.balance--;
    return true;
  }

  /** Counts one more, and returns how long it must wait, which is `longest` at most. */
  reserve(longest: number, now: number): number {
    this.update(now);
    this.balance = Math.max(this.balance - 1, -longest * this.refill);
    return Math.max(-this.balance / this.refill, 0);
  }

  private update(now: number): void {
    const { balance, floor } = this;
    const elapsed = now - this.updatedAt;
    this.balance =
      balance > floor
        ? floor + (balance - floor) * Math.exp(-elapsed / MEMORY)
        : Math.min(balance + elapsed * this.refill, floor);
    this.updatedAt = now;
  }
}
