import { Fifo } from '../../core/collections/fifo.js';
import { RecentMap } from '../../core/collections/recent-map.js';
import type { Clock } from '../../core/scheduling/clock.js';
import type { CacheStore } from '../options/types.js';
import type { Entry } from './entry.js';
import { digestOf, readEntries, storeKeyOf, writeEntries } from './format.js';
import { NO_ENTRIES, type Shelf } from './shelf.js';

/** A store that has not answered in this time is down, and is not waited for until it answers again. */
const LONGEST_CALL = 500;
/** How long a request waits for its write, so that whoever asks next finds it. */
const LONGEST_WRITE_WAIT = 50;
const PROBE_EVERY = 1000;
const MOST_READS = 64;
/** How many keys are remembered as having a value in the store that could not be replaced. */
const MOST_OUTDATED = 10_000;

/** Keeps entries in the caller's store, which may fail, hang or return anything. Each of those is a miss. */
export class StoreShelf implements Shelf {
  private readonly store: CacheStore;
  private readonly clock: Clock;
  /** Reads that are under way or waiting for their turn, by the store's key. */
  private readonly reads = new Map<string, Promise<readonly Entry[]>>();
  private readonly turns = new Fifo<() => void>();
  private reading = 0;
  /** What is being written, which a read must see already. */
  private readonly writes = new Map<string, readonly Entry[]>();
  private readonly outdated = new RecentMap<string, true>(MOST_OUTDATED);
  /** Set while the store is down. */
  private nextProbeAt: number | undefined = undefined;

  constructor(store: CacheStore, clock: Clock) {
    this.store = store;
    this.clock = clock;
  }

  get(key: string, patience: number): readonly Entry[] | Promise<readonly Entry[]> {
    const storeKey = storeKeyOf(key);
    const known =
      this.writes.get(storeKey) ??
      (this.isDown(storeKey) || this.outdated.has(storeKey) ? NO_ENTRIES : undefined);
    if (known) return known;
    let read = this.reads.get(storeKey);
    if (!read) this.reads.set(storeKey, (read = this.read(storeKey)));
    return patience < Infinity ? this.within(patience, read, NO_ENTRIES) : read;
  }

  set(key: string, entries: readonly Entry[]): Promise<void> | undefined {
    const storeKey = storeKeyOf(key);
    this.reads.delete(storeKey);
    this.outdated.set(storeKey, true);
    if (this.isDown(storeKey)) return void this.writes.delete(storeKey);
    return this.within(LONGEST_WRITE_WAIT, this.write(storeKey, [...entries]), undefined);
  }

  conceal(text: string): string {
    return text && digestOf(text);
  }

  private async read(storeKey: string): Promise<readonly Entry[]> {
    if (this.reading < MOST_READS) this.reading++;
    else await new Promise<void>((resolve) => this.turns.push(resolve));
    const answer = this.isDown(storeKey) ? undefined : await this.call(() => this.store.get(storeKey));
    if (this.turns.first) this.turns.shift()!();
    else this.reading--;
    this.reads.delete(storeKey);
    if (this.outdated.has(storeKey)) return this.writes.get(storeKey) ?? NO_ENTRIES;
    return readEntries(storeKey, answer?.value);
  }

  private async write(storeKey: string, entries: readonly Entry[]): Promise<void> {
    const { store, writes } = this;
    const ttl = Math.ceil(Math.max(...entries.map((entry) => entry.usefulFor(Date.now()))));
    writes.set(storeKey, entries);
    const answer = await this.call(() =>
      entries.length === 0
        ? store.delete(storeKey)
        : store.set(storeKey, writeEntries(storeKey, entries), ttl),
    );
    if (writes.get(storeKey) !== entries) return;
    writes.delete(storeKey);
    // Keyv reports a failure as false, which for a delete may also mean that there was nothing.
    if (answer && answer.value !== false) this.outdated.delete(storeKey);
  }

  /** Undefined if it fails or hangs. */
  private async call(action: () => unknown): Promise<{ value: unknown } | undefined> {
    const answer = (async () => ({ value: await action() }))().catch(() => undefined);
    const timely = await this.within<Awaited<typeof answer> | 'late'>(LONGEST_CALL, answer, 'late');
    this.nextProbeAt = timely === 'late' ? (this.nextProbeAt ?? this.clock.now() + PROBE_EVERY) : undefined;
    return timely === 'late' ? undefined : timely;
  }

  /** While it is, a read that no request waits for now and then finds out whether it is back. */
  private isDown(storeKey: string): boolean {
    const now = this.clock.now();
    if (this.nextProbeAt === undefined) return false;
    if (now < this.nextProbeAt) return true;
    this.nextProbeAt = now + PROBE_EVERY;
    void this.call(() => this.store.get(storeKey));
    return true;
  }

  private within<T>(time: number, promise: Promise<T>, otherwise: T): Promise<T> {
    const { clock } = this;
    return new Promise((resolve) => {
      const alarm = clock.set(clock.now() + time, { wake: () => resolve(otherwise) });
      void promise.then((value) => (clock.clear(alarm), resolve(value)));
    });
  }
}
