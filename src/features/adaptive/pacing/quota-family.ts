import { RecentMap } from '../../../kernel/collections/recent-map.js';
import type { PaceSigns } from '../../../kernel/messages/quota-headers.js';
import { type InFlight, type QuotaAccount, ROUNDING } from './quota-account.js';

/** So many ids keep their accounts. More cost memory, and one that is forgotten while spent costs a refusal. */
const MOST_IDS = 512;
/** So many new ids in a row that find their quota used show it to be shared. Fewer mistake an earlier run for that. */
const ENOUGH_USED_IDS = 3;
/** After so many, only a bucket is still split. More let a server's restart split one, and fewer miss a true split. */
const CONCLUSIVE_USED_IDS = 6;

/** The accounts that some requests draw on, and those of the requests that are in flight. */
export class QuotaGroup {
  accounts: readonly QuotaAccount[] = [];
  readonly load: InFlight = { count: 0, cost: 0 };
  /** Whether they may in truth draw on others. */
  isGuess: boolean;
  /** Whether its accounts are one id's, which no other group draws on. */
  readonly isForId: boolean;

  constructor(isGuess: boolean, isForId = false) {
    this.isForId = isForId;
    this.isGuess = isGuess;
  }

  drawOn(accounts: readonly QuotaAccount[], isGuess = false): void {
    this.accounts = accounts;
    this.isGuess = isGuess;
  }

  carry(cost: number, change: 1 | -1): void {
    const { load } = this;
    load.count += change;
    // Sums of fractions do not come back to 0 by themselves.
    load.cost = load.count === 0 ? 0 : load.cost + change * cost;
  }
}

/**
 * Quotas that are announced together, and whether the server counts them once or for each id in the path. It counts
 * them apart if one id finds them untouched, in a window in which another has used them.
 */
export class QuotaFamily {
  /** Whether it is a bucket, which holds for a route or two, and often for each id. */
  readonly isNarrow: boolean;
  readonly shared = new QuotaGroup(false);
  /** For other ids than the witness's, while it is not known how they count. */
  readonly others = new QuotaGroup(true);
  private readonly byId = new RecentMap<string, QuotaGroup>(MOST_IDS);
  private counts: 'once' | 'apart' | undefined = undefined;
  /** An id that has used the shared accounts. What starts between these times cannot find them untouched. */
  private witness = { id: '', since: 0, until: -Infinity };
  private usedIds = 0;

  constructor(isNarrow: boolean) {
    this.isNarrow = isNarrow;
  }

  get mayCountApart(): boolean {
    return this.counts !== 'once' && this.witness.id !== '';
  }

  groupOf(id: string): QuotaGroup {
    if (!this.mayCountApart || !id || id === this.witness.id) return this.shared;
    if (!this.counts) return this.others;
    // Set anew each time, so that an id with waiting requests is not forgotten.
    return this.byId.set(id, this.byId.get(id) ?? new QuotaGroup(true, true)).get(id)!;
  }

  /** Learns from a response for an id. */
  judge(id: string, { quotas, refused }: PaceSigns, startedAt: number, now: number): void {
    const isUntouched = !refused && quotas.every(({ remaining, limit }) => remaining + 1 === limit);
    if (this.counts === 'apart') {
      if (!this.groupOf(id).isGuess) return;
      this.usedIds = isUntouched ? 0 : this.usedIds + 1;
      if (this.usedIds >= ENOUGH_USED_IDS) this.counts = 'once';
      return;
    }
    const { since, until } = this.witness;
    const isOther = this.witness.id !== '' && id !== this.witness.id;
    const isOpen = this.usedIds < CONCLUSIVE_USED_IDS;
    // A bucket gets the benefit of the doubt about when its window ends, which may be within a second.
    const countedBy = this.isNarrow && isOpen ? startedAt : now + ROUNDING;
    const maySplit = this.isNarrow || isOpen;
    if (maySplit && isOther && isUntouched && startedAt >= since && countedBy < until) {
      this.counts = 'apart';
      this.usedIds = 0;
      return this.byId.clear();
    }
    if (isOther && !isUntouched) {
      this.counts = 'once';
      this.usedIds++;
    }
    const reset = Math.min(...quotas.map(({ reset = 0 }) => reset));
    if (isUntouched || startedAt >= until)
      this.witness = { id, since: isUntouched ? -Infinity : now, until: startedAt + reset };
  }
}
