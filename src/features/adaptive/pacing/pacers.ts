import { RecentMap } from '../../../kernel/collections/recent-map.js';
import { Pacer } from './pacer.js';
import type { Patience } from './sample.js';

/** How many keys that have no request are remembered. */
const MOST_IDLE = 1000;

/** Keeps what was learned of a key between its spells of work, in bounded memory. */
export class Pacers {
  private readonly patience: Patience;
  private readonly idle = new RecentMap<string, Pacer>(MOST_IDLE);

  constructor(patience: Patience) {
    this.patience = patience;
  }

  /** The key's pacer, or a new one. The key stays idle. */
  peek(key: string, now: number): Pacer {
    const pacer = this.idle.get(key);
    return pacer && !pacer.isStale(now) ? pacer : new Pacer(this.patience, now);
  }

  take(key: string, now: number): Pacer {
    const pacer = this.peek(key, now);
    this.idle.delete(key);
    return pacer;
  }

  giveBack(key: string, pacer: Pacer): void {
    this.idle.set(key, pacer);
  }
}
