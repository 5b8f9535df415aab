import { catchUp, currentTimers, nextTurn, now, type Timer, type Timers } from '../../platform.js';
import { OrderedQueue } from '../collections/ordered-queue.js';

/** A timer that is set for longer than this fires at once. */
export const LONGEST_TIMER = 2 ** 31 - 1;

export interface Sleeper {
  wake(now: number): void;
}

export interface Alarm {
  readonly due: number;
  readonly sleeper: Sleeper;
  /** A weak alarm does not keep the process alive. */
  readonly weak: boolean;
  previous: Alarm | undefined;
  next: Alarm | undefined;
  heapIndex: number;
}

/** Time, as the scheduler and the links see it. Tests put a virtual one in its place. */
export interface Clock {
  now(): number;
  /** Wakes the sleeper once, never before `due`. */
  set(due: number, sleeper: Sleeper, weak?: boolean): Alarm;
  /** Does nothing to an alarm that has rung. */
  clear(alarm: Alarm | undefined): void;
  /** Runs a task as soon as the current stack has unwound. */
  defer(task: () => void): void;
  /** Runs a task after timers and I/O have had a turn. */
  nextTurn(task: () => void): void;
  /** Drops the timer if it has nothing to ring, so that closed clients leave none behind. */
  tidy(): void;
}

/**
 * All of a client's alarms on one timer. Nearly every alarm is cleared before it rings, so the timer
 * is moved only for an earlier alarm, and otherwise left to fire and find nothing due.
 */
export class SystemClock implements Clock {
  private readonly alarms = new OrderedQueue<Alarm>((a, b) => a.due < b.due);
  private timers = currentTimers();
  private timer: Timer | undefined;
  private timerDue = Infinity;
  private strong = 0;

  now(): number {
    if (currentTimers() !== this.timers) this.arm(this.alarms.first?.due ?? Infinity);
    return now();
  }

  set(due: number, sleeper: Sleeper, weak = false): Alarm {
    const alarm: Alarm = { due, sleeper, weak, previous: undefined, next: undefined, heapIndex: -1 };
    this.alarms.push(alarm);
    if (!weak && this.strong++ === 0) this.timer?.ref?.();
    if (due < this.timerDue) this.arm(due);
    return alarm;
  }

  clear(alarm: Alarm | undefined): void {
    if (alarm === undefined || !this.alarms.remove(alarm)) return;
    if (!alarm.weak && --this.strong === 0) this.timer?.unref?.();
    // A test may count its timers, or clear them all.
    if (this.timers.fake) this.tidy();
  }

  defer(task: () => void): void {
    soon(task);
  }

  nextTurn(task: () => void): void {
    nextTurn(task);
  }

  tidy(): void {
    if (!this.alarms.first) this.arm(Infinity);
  }

  private arm(due: number): void {
    if (this.timer) this.timers.clear(this.timer);
    const timers = (this.timers = currentTimers());
    this.timer = undefined;
    this.timerDue = due;
    if (due === Infinity) return;
    const armedAt = now();
    const delay = Math.min(Math.max(Math.ceil(due - armedAt), timers.fake ? 0 : 1), LONGEST_TIMER);
    this.timer = timers.set(() => this.onTimer(timers, armedAt + delay), delay);
    if (this.strong === 0) this.timer.unref?.();
  }

  private onTimer(timers: Timers, due: number): void {
    this.timer = undefined;
    if (timers.fake) catchUp(due);
    const firedAt = this.now();
    // Timers run before I/O. Ringing a turn later lets what arrived during a busy spell be seen first.
    if (timers.fake) this.ring(firedAt);
    else nextTurn(() => this.ring(firedAt));
  }

  private ring(firedAt: number): void {
    for (let alarm = this.alarms.first; alarm && alarm.due <= firedAt; alarm = this.alarms.first) {
      this.clear(alarm);
      alarm.sleeper.wake(this.now());
    }
    this.arm(this.alarms.first?.due ?? Infinity);
  }
}

/** Runs a task once the current stack has unwound. */
export function soon(task: () => unknown): void {
  void Promise.resolve().then(task);
}
