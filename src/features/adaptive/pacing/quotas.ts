import { RecentMap } from '../../../kernel/collections/recent-map.js';
import type { PaceSigns } from '../../../kernel/messages/quota-headers.js';
import { originOf } from '../../../kernel/messages/url.js';
import { type InFlight, QuotaAccount } from './quota-account.js';
import type { Sample } from './sample.js';

const MOST_GROUPS = 16;
const MOST_ACCOUNTS = 32;
const MOST_PATHS = 256;
/** How many segments of a path may tell its quotas. */
const DEPTH = 3;
/** After so many unknown paths have turned out to draw on one group of quotas, any other is taken to. */
const ENOUGH_PATHS = 3;

/** The quotas that are announced together, and so those that a request to some path draws on. */
export interface QuotaGroup {
  readonly accounts: readonly QuotaAccount[];
  readonly load: InFlight;
  /** How many paths have been found to draw on it. */
  paths: number;
}

/** What a key's server announces: its quotas, and which paths draw on which. */
export class Quotas {
  private readonly accounts = new RecentMap<string, QuotaAccount>(MOST_ACCOUNTS);
  private readonly groups = new RecentMap<string, QuotaGroup>(MOST_GROUPS);
  private readonly paths = new RecentMap<string, QuotaGroup>(MOST_PATHS);
  /** For a path that may draw on any of them. */
  private readonly unknown: QuotaGroup = { accounts: [], load: { count: 0, cost: 0 }, paths: 0 };
  private usual = this.unknown;

  /** When the last of them is due to be renewed. */
  get lastResetAt(): number {
    return Math.max(0, ...Array.from(this.accounts.values(), ({ resetAt }) => resetAt));
  }

  /** Whether requests may differ in what they draw on. */
  get areSeveral(): boolean {
    return this.groups.size > (this.usual === this.unknown ? 0 : 1);
  }

  groupOf(href: string): QuotaGroup {
    if (!this.areSeveral || !href) return this.usual;
    for (const prefix of prefixesOf(href).reverse()) {
      const group = this.paths.get(prefix);
      if (group) return group;
    }
    return this.usual;
  }

  /**
   * When a request may start. If a reset lies past `horizon`, or it is not known what the request draws on, one goes
   * to find out. `Infinity` says that its answer is awaited.
   */
  opensAt(href: string, cost: number, horizon: number): number {
    if (this.accounts.size === 0) return 0;
    const group = this.groupOf(href);
    let opensAt = 0;
    for (const account of group === this.unknown ? this.accounts.values() : group.accounts) {
      const load = this.loadOn(account);
      const at = account.opensAt(cost, load);
      if (at > horizon) opensAt = load.count > 0 ? Infinity : opensAt;
      else if (group !== this.unknown || group.load.count > 0) opensAt = Math.max(opensAt, at);
    }
    return opensAt;
  }

  start(sample: Sample): void {
    const { group } = sample;
    carry(group.load, sample.cost, 1);
    for (const account of group.accounts) account.start(sample);
  }

  /** `isCounted`: the server may have counted it, though it brought no news. */
  end(sample: Sample, isCounted: boolean): void {
    const { group } = sample;
    carry(group.load, sample.cost, -1);
    if (isCounted) for (const account of group.accounts) account.charge(sample);
  }

  /** Takes in a response's quotas. Returns whether one of them explains its refusal. */
  record({ quotas: all, scope, refused, retryAfter }: PaceSigns, sample: Sample, now: number): boolean {
    const quotas = all.filter(({ reset, window }) => (reset ?? window) !== undefined);
    // A refusal may come from a gateway that knows nothing of the quotas.
    if (quotas.length === 0 && (refused || this.accounts.size === 0)) return false;
    // Quotas that have no name are told apart by their size.
    const names = quotas.map(({ name, limit }) => `${scope} ${name} ${scope ? '' : limit}`);
    const accounts = names.map(
      (name, index) => this.accounts.get(name) ?? new QuotaAccount(quotas[index]!.name),
    );
    names.forEach((name, index) => this.accounts.set(name, accounts[index]!));
    this.learnPath(sample.href, names.join(), accounts, scope !== undefined);

    let explains = false;
    quotas.forEach((quota, index) => {
      const account = accounts[index]!;
      const isSpent =
        refused &&
        quota.remaining < Math.max(Math.min(sample.cost, quota.limit ?? 1), 1) &&
        !(quota.remaining >= 1 && /request/.test(quota.name));
      account.record(quota, sample, refused, this.loadOn(account), now);
      if (isSpent && retryAfter !== undefined) account.holdUntil(now + retryAfter);
      explains ||= isSpent && account.isCredible && (retryAfter ?? quota.reset ?? 0) > 0;
    });
    return explains;
  }

  private learnPath(href: string, name: string, accounts: QuotaAccount[], isNamed: boolean): void {
    const group = this.groups.get(name) ?? { accounts, load: { count: 0, cost: 0 }, paths: 0 };
    this.groups.set(name, Object.assign(group, { accounts }));
    const prefixes = prefixesOf(href);
    if (!this.paths.has(prefixes[0]!)) group.paths++;
    for (const prefix of prefixes) this.paths.set(prefix, group);
    const isOnlyOne = this.groups.size === 1 && !isNamed;
    if (isOnlyOne || (group.paths >= ENOUGH_PATHS && group.paths > this.usual.paths)) this.usual = group;
  }

  private loadOn(account: QuotaAccount): InFlight {
    const sum = { ...this.unknown.load };
    for (const { accounts, load } of this.groups.values()) {
      if (!accounts.includes(account)) continue;
      sum.count += load.count;
      sum.cost += load.cost;
    }
    return sum;
  }
}

/** The starts of a URL's path, shortest first. A segment with a digit is taken for an id, unless it is a version. */
function prefixesOf(href: string): string[] {
  const segments = href
    .slice(originOf(href).length + 1)
    .split('?', 1)[0]!
    .split('/', DEPTH);
  let prefix = '';
  return segments.map(
    (segment) =>
      (prefix += /\d/.test(segment) && !/^v\d+$/.test(segment) ? '/*' : `/${segment.slice(0, 64)}`),
  );
}

function carry(load: InFlight, cost: number, change: 1 | -1): void {
  load.count += change;
  // Sums of fractions do not come back to 0 by themselves.
  load.cost = load.count === 0 ? 0 : load.cost + change * cost;
}
