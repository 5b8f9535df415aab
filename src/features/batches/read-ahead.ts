import { limitKeyOf } from '../../kernel/chain/link.js';
import { Fifo } from '../../kernel/collections/fifo.js';
import type { ReadSubmission } from '../../kernel/options/request.js';
import type { Batch } from './batch.js';

/** What one batch has under one key. */
interface KeyWork {
  /** Inputs that have been read and not sent. */
  readonly held: Fifo<ReadSubmission>;
  /** Requests that have been sent and have not ended. */
  unfinished: number;
  /** Those among them that have never had a slot. */
  unstarted: number;
}

export function keyOfInput({ parsed, fault }: ReadSubmission): string {
  return fault ? '' : limitKeyOf(parsed);
}

/**
 * The inputs that `each` has read past its window, in search of work for other keys. They are not requests yet, so
 * they bring no response and their `totalTimeout` does not run. A key's next one is due when none of its requests waits
 * for a first slot.
 */
export class ReadAhead {
  size = 0;
  /** Of their bodies in memory. */
  bytes = 0;
  private readonly byKey = new Map<string, KeyWork>();
  /** The keys that hold inputs, longest unserved first, and those among them that are due. */
  private readonly holding = new Set<string>();
  private readonly due = new Set<string>();

  get hasDue(): boolean {
    return this.due.size > 0;
  }

  /** Whether an input of this key would only wait behind others. */
  isBehind(key: string): boolean {
    const work = this.byKey.get(key);
    return work !== undefined && work.unstarted + work.held.size > 0;
  }

  /** How many of the batch's requests wait for their own keys. */
  blocked(batch: Batch): number {
    let count = 0;
    for (const [key, { unfinished }] of this.byKey) count += Math.min(batch.blockedUnder(key), unfinished);
    return count;
  }

  hold(key: string, read: ReadSubmission): void {
    this.workOf(key).held.push(read);
    this.count(read, 1);
    this.holding.add(key);
  }

  /** One that is due, or else any. */
  take(): ReadSubmission {
    const [key = ''] = this.hasDue ? this.due : this.holding;
    const { held } = this.workOf(key);
    const read = held.shift()!;
    this.count(read, -1);
    this.holding.delete(key);
    if (held.size > 0) this.holding.add(key);
    return read;
  }

  onSend(key: string): void {
    const work = this.workOf(key);
    work.unfinished++;
    work.unstarted++;
    this.due.delete(key);
  }

  /** Also for a request that has ended without a slot. */
  onStart(key: string): void {
    const work = this.workOf(key);
    if (--work.unstarted === 0 && work.held.size > 0) this.due.add(key);
  }

  onEnd(key: string): void {
    const work = this.workOf(key);
    if (--work.unfinished === 0 && work.held.size === 0) this.byKey.delete(key);
  }

  private count({ parsed }: ReadSubmission, change: 1 | -1): void {
    this.size += change;
    this.bytes += change * (parsed.settings.upload?.ready?.length ?? 0);
  }

  private workOf(key: string): KeyWork {
    let work = this.byKey.get(key);
    if (!work) this.byKey.set(key, (work = { held: new Fifo(), unfinished: 0, unstarted: 0 }));
    return work;
  }
}
