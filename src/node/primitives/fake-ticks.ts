import { afterRealDelay } from './timers.js';
import { currentTimers } from './time.js';

/** How many quiet milliseconds to go on for, since sockets close and streams end after their request. */
const LINGER = 25;

interface Faked {
  readonly clock?: { runMicrotasks?(): void };
}

/**
 * The fake timers of sinon and jest also hold back `process.nextTick` and `queueMicrotask`, without which no
 * socket moves. While a client is busy, this has their clock run those tasks. It never advances the time.
 */
export class FakeTicks {
  private isBusy!: () => boolean;
  private roundsLeft = 0;

  keepRunning(isBusy: () => boolean): void {
    if (!currentTimers().fake) return;
    this.isBusy = isBusy;
    if (this.roundsLeft === 0) this.scheduleRound();
    this.roundsLeft = LINGER;
  }

  private scheduleRound(): void {
    afterRealDelay(1, () => this.runRound(), true);
  }

  private runRound(): void {
    // oxlint-disable-next-line typescript/unbound-method -- it is not called
    const clock = (process.nextTick as Faked).clock ?? (queueMicrotask as Faked).clock;
    this.roundsLeft = !clock ? 0 : this.isBusy() ? LINGER : this.roundsLeft - 1;
    if (this.roundsLeft > 0) this.scheduleRound();
    clock?.runMicrotasks?.();
  }
}
