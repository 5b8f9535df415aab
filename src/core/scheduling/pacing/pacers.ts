import { RecentMap } from '../../collections/recent-map.js';
import { Pacer } from './pacer.js';

/** How many keys that have no request are remembered. */
const MOST_IDLE = 1000;

/** Keeps what was learned of a key between its spells of work, in bounded memory. */
export class Pacers {
  readonly maxWait: number;
  private readonly idle = new RecentMap<string, Pacer>(MOST_IDLE);

  constructor(maxWait: number) {
    this.maxWait = maxWait;
  }

  /** The key's pacer, or a new one. The key stays idle. */
  peek(key: string, now: number): Pacer {
    const pacer = this.idle.get(key);
    return pacer && !pacer.isStale(now) ? pacer : new Pacer(this.maxWait, now);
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
