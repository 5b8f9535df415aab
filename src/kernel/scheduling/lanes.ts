import type { Clock } from './clock.js';
import { type Gate, Lane, type LaneLimits } from './lane.js';

/** The lanes that exist, and the limits that each is given. A lane exists only while it has something to remember. */
export class Lanes {
  /** For keys that have none of their own. */
  defaults: LaneLimits = { concurrency: Infinity, rate: undefined };
  private readonly gateOf: (key: string) => Gate | undefined;
  private readonly clock: Clock;
  private readonly lanes = new Map<string, Lane>();
  private readonly overrides = new Map<string, Partial<LaneLimits>>();

  constructor(clock: Clock, gateOf: (key: string) => Gate | undefined) {
    this.clock = clock;
    this.gateOf = gateOf;
  }

  get size(): number {
    return this.lanes.size;
  }

  all(): Iterable<Lane> {
    return this.lanes.values();
  }

  /** The key's lane, which the caller is about to use. */
  open(key: string): Lane {
    let lane = this.lanes.get(key);
    if (lane) return lane;
    this.lanes.set(key, (lane = this.build(key)));
    lane.gate?.onOpen(this.clock.now());
    return lane;
  }

  /** The key's lane, or what it would be, only to be looked at. */
  peek(key: string): Lane {
    return this.lanes.get(key) ?? this.build(key);
  }

  find(key: string): Lane | undefined {
    return this.lanes.get(key);
  }

  get hasRates(): boolean {
    return this.defaults.rate !== undefined || this.overrides.size > 0;
  }

  waitingUnder(key: string): number {
    return this.lanes.get(key)?.waiting ?? 0;
  }

  delete(lane: Lane): void {
    this.lanes.delete(lane.key);
    lane.gate?.onClose();
  }

  override(key: string, limits: Partial<LaneLimits> | undefined): void {
    if (limits) this.overrides.set(key, limits);
    else this.overrides.delete(key);
  }

  limitsOf(key: string): LaneLimits {
    const own = this.overrides.size > 0 && this.overrides.get(key);
    return own ? { ...this.defaults, ...own } : this.defaults;
  }

  private build(key: string): Lane {
    return new Lane(key, this.limitsOf(key), this.gateOf(key), this.clock);
  }
}
