import { RecentMap } from '../../../kernel/collections/recent-map.js';
import type { PaceSigns } from '../../../kernel/messages/quota-headers.js';
import { type InFlight, QuotaAccount } from './quota-account.js';
import { QuotaFamily, QuotaGroup } from './quota-family.js';
import { Routes, type Target } from './routes.js';
import type { Sample } from './sample.js';

export type { QuotaGroup };

/** So many families and accounts are kept, besides those for ids. More cost time for each request. */
const MOST_FAMILIES = 64;
const MOST_ACCOUNTS = 128;

/** What a key's server announces: its quotas, and which requests draw on which. */
export class Quotas {
  /** When the last of them is due to be renewed. */
  lastResetAt = 0;
  private readonly accounts = new RecentMap<string, QuotaAccount>(MOST_ACCOUNTS);
  private readonly families = new RecentMap<string, QuotaFamily>(MOST_FAMILIES);
  private readonly routes = new Routes<QuotaFamily>();
  /** For a route that may draw on any of them. */
  private readonly unknown = new QuotaGroup(true);
  private hasBuckets = false;
  /** Set while there is one family, and it has no name. */
  private only: QuotaFamily | undefined = undefined;

  /** Whether requests may differ in what they draw on. */
  get areSeveral(): boolean {
    return this.only ? this.only.mayCountApart : this.families.size > 0;
  }

  groupOf(target: Target): QuotaGroup {
    if (!this.areSeveral) return this.only?.shared ?? this.unknown;
    const route = this.routes.of(target);
    return (this.only ?? this.routes.find(route))?.groupOf(route.id) ?? this.unknown;
  }

  /**
   * When a request may start. If a reset lies past `horizon`, or it is not known what the request draws on, one goes
   * as a scout. `Infinity` says that its answer is awaited.
   */
  opensAt(target: Target, cost: number, horizon: number): number {
    if (this.families.size === 0) return 0;
    const group = this.groupOf(target);
    const scouts = group.load.count + (group.isForId ? 0 : this.unknown.load.count);
    if (group.isGuess && scouts === 0) return 0;
    if (group.isGuess && group.accounts.length === 0) return Infinity;
    let opensAt = 0;
    for (const account of group.accounts) {
      const load = this.loadOn(account, group);
      const at = account.opensAt(cost, load);
      if (at <= horizon) opensAt = Math.max(opensAt, at);
      else if (load.count > 0) return Infinity;
    }
    return opensAt;
  }

  start(sample: Sample): void {
    const { group } = sample;
    group.carry(sample.cost, 1);
    if (group !== this.unknown) for (const account of group.accounts) account.start(sample);
  }

  end({ group, cost }: Sample): void {
    group.carry(cost, -1);
  }

  /** Takes in a response's quotas. Returns whether one of them explains its refusal. */
  record(all: PaceSigns, sample: Sample, now: number): boolean {
    const signs = {
      ...all,
      quotas: all.quotas.filter(({ reset, window }) => (reset ?? window) !== undefined),
    };
    const { quotas, refused } = signs;
    // A refusal may come from a gateway that knows nothing of the quotas.
    if (quotas.length === 0 && (refused || this.families.size === 0)) return false;
    const group = this.learn(signs, sample, now);
    let explains = false;
    group.accounts.forEach((account, index) => {
      const quota = quotas[index]!;
      account.record(quota, sample, refused, now);
      if (refused && account.takeBlame(quota, sample.cost, signs.retryAfter, now)) explains = true;
      this.lastResetAt = Math.max(this.lastResetAt, account.resetAt);
    });
    return explains;
  }

  /** Notes what a response's route and id draw on, and returns that. */
  private learn(signs: PaceSigns, sample: Sample, now: number): QuotaGroup {
    const { quotas, resource, bucket } = signs;
    const scope = resource ?? bucket;
    // Quotas that have no name are told apart by their size.
    const names = quotas.map(({ name, limit }) => `${name} ${scope ?? limit}`);
    const key = names.join();
    const family = this.families.get(key) ?? new QuotaFamily(bucket !== undefined);
    this.families.set(key, family);
    const isNamed = scope !== undefined || quotas.some(({ name }) => /^"(?!default")/.test(name));
    this.only = this.families.size === 1 && !isNamed ? family : undefined;

    const route = this.routes.of(sample);
    this.routes.learn(route, family);
    // A resource is the caller's, whatever the path.
    if (route.id && resource === undefined && quotas[0]?.limit !== undefined)
      family.judge(route.id, signs, sample.startedAt, now);
    const group = family.groupOf(route.id);
    if (group.isForId) {
      if (group.isGuess) group.drawOn(quotas.map(({ name }) => new QuotaAccount(name)));
      return group;
    }
    const accounts = names.map((name, at) => this.accounts.get(name) ?? new QuotaAccount(quotas[at]!.name));
    names.forEach((name, at) => this.accounts.set(name, accounts[at]!));
    family.shared.drawOn(accounts);
    // A bucket may be tiny, so nothing goes with the scout of a new id or route.
    family.others.drawOn(family.isNarrow ? [] : accounts, true);
    this.hasBuckets ||= family.isNarrow;
    this.unknown.drawOn(this.hasBuckets ? [] : [...this.accounts.values()], true);
    return family.shared;
  }

  /** What is in flight and may draw on an account of this group. */
  private loadOn(account: QuotaAccount, own: QuotaGroup): InFlight {
    const sum = { ...this.unknown.load };
    const add = ({ load }: QuotaGroup): void => {
      sum.count += load.count;
      sum.cost += load.cost;
    };
    if (own.isForId) add(own);
    else
      for (const { shared, others } of this.families.values())
        if (shared.accounts.includes(account)) [shared, others].forEach(add);
    return sum;
  }
}
