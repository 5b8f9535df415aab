import { randomUUID } from 'node:crypto';
import { markKeyOf } from './format.js';
import { PROBE_EVERY, type StoreCalls, type StoreOwner } from './store-calls.js';

/**
 * How long a store keeps a mark, and so how long an entry there can be trusted. Longer would keep more entries, and
 * also more keys for URLs that were written to once.
 */
export const MARK_LIFE = 7 * 86_400_000;
/** Past so many marks that a store has not taken, all URLs get a new one at once. */
const MOST_UNSENT = 10_000;
const ALL = markKeyOf();

/**
 * Carries writes to other processes. A write gives its URL a new random mark in the store, and an entry holds only
 * while the mark is the one that was read before it was sent. No clocks are compared.
 */
export class Marks {
  private readonly calls: StoreCalls;
  private readonly owner: StoreOwner;
  /** The marks that the store has not taken yet, by their keys. */
  private readonly unsent = new Map<string, string>();
  private isRetryDue = false;

  constructor(calls: StoreCalls, owner: StoreOwner) {
    this.calls = calls;
    this.owner = owner;
  }

  /** The URL's own mark and that of all URLs. Empty if there is neither, and undefined if that is not known. */
  async read(href: string): Promise<string | undefined> {
    const keys = [markKeyOf(href), ALL];
    if (keys.some((key) => this.unsent.has(key))) return undefined;
    const answers = await Promise.all(keys.map((key) => this.calls.get(key)));
    const marks = answers.map((answer) => answer && (answer.value ?? ''));
    return marks.every((mark) => typeof mark === 'string') ? marks.join('') : undefined;
  }

  /** Resolves to whether the store has taken it. If not, it is offered again. */
  renew(href: string | undefined): Promise<boolean> {
    const key = this.unsent.size < MOST_UNSENT ? markKeyOf(href) : ALL;
    if (key === ALL) this.unsent.clear();
    this.unsent.set(key, randomUUID());
    return this.send(key);
  }

  private async send(key: string): Promise<boolean> {
    const { calls, unsent } = this;
    const mark = unsent.get(key);
    if (mark === undefined) return true;
    const isTaken = await calls.set(key, mark, MARK_LIFE);
    if (!isTaken) this.retryLater();
    else if (unsent.get(key) === mark) unsent.delete(key);
    return isTaken;
  }

  private retryLater(): void {
    const { clock, isClosed } = this.owner;
    if (this.isRetryDue || isClosed) return;
    this.isRetryDue = true;
    clock.set(clock.now() + PROBE_EVERY, { wake: () => void this.retry() }, true);
  }

  private async retry(): Promise<void> {
    this.isRetryDue = false;
    // A value that was given up may have reached the store after all, and entries may carry it.
    for (const key of this.unsent.keys()) this.unsent.set(key, randomUUID());
    const [first, ...rest] = this.unsent.keys();
    if (first && (await this.send(first))) for (const key of rest) void this.send(key);
  }
}
