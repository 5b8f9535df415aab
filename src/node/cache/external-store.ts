import { Fifo } from '../../kernel/collections/fifo.js';
import { RecentMap } from '../../kernel/collections/recent-map.js';
import { type Change, type EntryStore, type Found, NO_ENTRIES, NOTHING } from './entry-store.js';
import type { Entry } from './entry.js';
import { digestOf, readEntries, storeKeyOf, writeEntries } from './format.js';
import { MARK_LIFE, Marks } from './marks.js';
import { LONGEST_CALL, StoreCalls, type StoreOwner } from './store-calls.js';
import type { CacheStore } from './types.js';

/** How many look-ups run at once. More would flood a store that is already slow. */
const MOST_LOOKUPS = 64;
/** How many keys are remembered as having a value in the store that could not be replaced. */
const MOST_OUTDATED = 10_000;

/** Keeps entries in the program's store. Whatever goes wrong there is a miss. */
export class ExternalStore implements EntryStore {
  private readonly owner: StoreOwner;
  private readonly calls: StoreCalls;
  private readonly marks: Marks;
  /** The look-ups that have not begun. One that has might miss a write that another process has just made. */
  private readonly lookups = new Map<string, Promise<Found>>();
  private readonly turns = new Fifo<() => void>();
  private running = 0;
  /** The changes that are being written, which a read must see already. */
  private readonly updates = new Map<string, { changes: Change[]; done: Promise<void> }>();
  private readonly notBefore: number;
  private readonly outdated = new RecentMap<string, true>(MOST_OUTDATED);

  /** Entries from before the time of day `notBefore` are not used. */
  constructor(store: CacheStore, owner: StoreOwner, notBefore: number) {
    this.notBefore = notBefore;
    this.owner = owner;
    this.calls = new StoreCalls(store, owner);
    this.marks = new Marks(this.calls, owner);
  }

  get isUp(): boolean {
    return this.calls.isUp;
  }

  find(href: string, key: string | undefined, maySend: boolean): Found | Promise<Found> {
    const storeKey = storeKeyOf(key ?? href);
    if (this.calls.isDown(storeKey)) return NOTHING;
    const name = `${maySend}${storeKey}`;
    let lookup = this.lookups.get(name);
    if (lookup) return lookup;
    lookup = this.inTurn(storeKey, (mayRun) => {
      this.lookups.delete(name);
      return mayRun ? this.lookUp(href, key && storeKey, maySend) : NOTHING;
    });
    this.lookups.set(name, lookup);
    return lookup;
  }

  update(_href: string, key: string, change: Change): Promise<void> {
    const storeKey = storeKeyOf(key);
    const earlier = this.updates.get(storeKey);
    const changes = earlier?.changes ?? [];
    const write = async (): Promise<void> => {
      await earlier?.done;
      if (await this.write(storeKey, change)) this.outdated.delete(storeKey);
      else this.outdated.set(storeKey, true);
      changes.shift();
      if (changes.length === 0) this.updates.delete(storeKey);
    };
    changes.push(change);
    const done = write();
    this.updates.set(storeKey, { changes, done });
    return done;
  }

  outdate(href: string | undefined): Promise<boolean> {
    return this.marks.renew(href);
  }

  conceal(text: string): string {
    return text && digestOf(text);
  }

  private async lookUp(href: string, storeKey: string | undefined, maySend: boolean): Promise<Found> {
    const marking = maySend ? this.marks.read(href) : undefined;
    const changes = (storeKey && this.updates.get(storeKey)?.changes.slice()) || [];
    const stored = storeKey ? await this.read(storeKey) : undefined;
    const all = stored && changes.reduce((entries, change) => change(entries), stored);
    const mark = await (marking ?? (all?.length ? this.marks.read(href) : undefined));
    if (mark === undefined) return NOTHING;
    const oldest = Math.max(Date.now() - MARK_LIFE, this.notBefore);
    const entries = all?.filter(({ data }) => (data.mark ?? '') === mark && data.sentAt > oldest);
    return { entries: entries ?? NO_ENTRIES, mark: mark || undefined };
  }

  /** Undefined if it is not known what the store has. */
  private async read(storeKey: string): Promise<readonly Entry[] | undefined> {
    if (this.outdated.has(storeKey)) return NO_ENTRIES;
    const answer = await this.calls.get(storeKey);
    return answer && readEntries(storeKey, answer.value);
  }

  /** It reads first, since another process may have stored other variants, or a newer response. */
  private async write(storeKey: string, change: Change): Promise<boolean> {
    const stored = await this.inTurn(storeKey, (mayRun) => (mayRun ? this.read(storeKey) : undefined));
    if (!stored) return false;
    const entries = change(stored);
    if (entries.length === 0) return this.calls.delete(storeKey);
    const usefulFor = Math.max(...entries.map((entry) => entry.usefulFor(Date.now())));
    return this.calls.set(
      storeKey,
      writeEntries(storeKey, entries),
      Math.ceil(Math.min(usefulFor, MARK_LIFE)),
    );
  }

  /** The task may not use the store if that is down, or if it has waited so long that no one wants its answer. */
  private async inTurn<T>(storeKey: string, task: (mayRun: boolean) => T | Promise<T>): Promise<T> {
    const { clock } = this.owner;
    const since = clock.now();
    await new Promise<void>((resolve) => {
      if (this.running >= MOST_LOOKUPS) return this.turns.push(resolve);
      this.running++;
      resolve();
    });
    const result = await task(clock.now() - since < LONGEST_CALL && !this.calls.isDown(storeKey));
    if (this.turns.first) this.turns.shift()!();
    else this.running--;
    return result;
  }
}
