import type { Quota } from '../../messages/quota-headers.js';
import { RecentMap } from '../../collections/recent-map.js';

/** What is known of one quota. */
interface Account {
  /** As the server last said, without what is still in flight. */
  remaining: number;
  limit: number;
  resetAt: number;
  /** The number of the last exchange that had started when this was learned. Later ones have newer news. */
  learnedAfter: number;
  /** The same for when its window was last seen to begin. Earlier ones may speak of the window before. */
  renewedAfter: number;
}

/** Exchanges that have no answer yet, or that are about to start. */
export interface Load {
  count: number;
  cost: number;
}

const MOST_ACCOUNTS = 8;
/** Resets are often rounded up to whole seconds. */
const ROUNDING = 1000;

/** The quotas that a key's server has announced, and what is left of them. */
export class QuotaLedger {
  private readonly accounts = new RecentMap<string, Account>(MOST_ACCOUNTS);
  /** How much of what remains may be in flight. Less than all, if others seem to spend it too. */
  private share = 1;

  /** When the last of them is due to be renewed. */
  get lastResetAt(): number {
    return Math.max(0, ...Array.from(this.accounts.values(), ({ resetAt }) => resetAt));
  }

  /**
   * When a request of this cost may start, on top of `load`. After a reset, nobody knows how much others have
   * spent, so one request goes to find out: `Infinity` says that its answer is awaited.
   * A reset past `horizon` is not waited for.
   */
  opensAt(cost: number, load: Load, horizon: number, lastStartAt: number): number {
    let opensAt = 0;
    for (const [name, { remaining, limit, resetAt }] of this.accounts) {
      const needed = countsCost(name, cost, limit)
        ? load.cost / this.share + cost
        : load.count / this.share + 1;
      if (needed <= remaining || resetAt > horizon) continue;
      const asking = load.count > 0 && lastStartAt >= resetAt;
      opensAt = Math.max(opensAt, asking ? Infinity : resetAt);
    }
    return opensAt;
  }

  /** Takes in the quotas of exchange `number`'s response. `started` is the number of the last exchange so far. */
  record(quotas: readonly Quota[], number: number, started: number, now: number): void {
    for (const [name, account] of this.accounts) {
      // One that has run out, and that the server has stopped announcing.
      const lapsed = account.resetAt <= now && number > account.learnedAfter;
      if (lapsed && !quotas.some((quota) => quota.name === name)) this.accounts.delete(name);
    }
    for (const { name, remaining, limit = Infinity, reset = 0 } of quotas) {
      const known = this.accounts.get(name);
      const rises = known !== undefined && remaining > known.remaining;
      // Of exchanges that were in flight together, the one that reports the least was counted last.
      if (known && number <= known.learnedAfter && (rises || number <= known.renewedAfter)) continue;
      const renewed = rises && known.resetAt <= now;
      const renewedAfter = renewed ? number - 1 : (known?.renewedAfter ?? 0);
      const isSameWindow = known && !rises && known.resetAt > Math.max(now, now + reset - ROUNDING);
      const resetAt = Math.min(now + reset, isSameWindow ? known.resetAt : Infinity);
      if (renewed) this.share = Math.min(1.1 * this.share, 1);
      this.accounts.set(name, { remaining, limit, resetAt, learnedAfter: started, renewedAfter });
    }
  }

  /** A request was refused though there should have been enough for it. */
  distrust(): void {
    this.share = Math.max(this.share / 8, 1 / 64);
  }

  /** An exchange ended without a response, and the server may have counted it. */
  charge(cost: number): void {
    for (const [name, account] of this.accounts)
      account.remaining -= countsCost(name, cost, account.limit) ? cost : 1;
  }
}

/** A quota counts costs, unless it says that it counts requests, or is too small to be counting these. */
function countsCost(name: string, cost: number, limit: number): boolean {
  return !name.includes('request') && cost <= limit;
}
