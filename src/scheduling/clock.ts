import { performance } from 'node:perf_hooks';
import { LONGEST_TIMER } from '../model/timers.js';
import { OrderedQueue } from './ordered-queue.js';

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

/** Time, as the scheduler and transfers see it. Tests put a virtual one in its place. */
export interface Clock {
  now(): number;
  /** Wakes the sleeper once, never before `due`. */
  set(due: number, sleeper: Sleeper, weak?: boolean): Alarm;
  /** Does nothing to an alarm that has rung. */
  clear(alarm: Alarm | undefined): void;
  /** Runs a task as soon as the current stack has unwound. */
  defer(task: () => void): void;
}

/**
 * All of a client's alarms on one Node.js timer. Nearly every alarm is cleared before it rings, so the timer
 * is moved only for an earlier alarm, and otherwise left to fire and find nothing due.
 */
export class SystemClock implements Clock {
  private readonly alarms = new OrderedQueue<Alarm>((a, b) => a.due < b.due);
  private timer: NodeJS.Timeout | undefined;
  private timerDue = Infinity;
  private strong = 0;

  now(): number {
    return performance.now();
  }

  set(due: number, sleeper: Sleeper, weak = false): Alarm {
    const alarm: Alarm = { due, sleeper, weak, previous: undefined, next: undefined, heapIndex: -1 };
    this.alarms.push(alarm);
    if (!weak && this.strong++ === 0) this.timer?.ref();
    if (due < this.timerDue) this.arm(due);
    return alarm;
  }

  clear(alarm: Alarm | undefined): void {
    if (alarm === undefined || !this.alarms.remove(alarm)) return;
    if (!alarm.weak && --this.strong === 0) this.timer?.unref();
  }

  defer(task: () => void): void {
    void Promise.resolve().then(task);
  }

  /** Drops the timer if it has nothing to ring, so that closed clients leave none behind. */
  tidy(): void {
    if (this.alarms.first) return;
    clearTimeout(this.timer);
    this.timerDue = Infinity;
  }

  private arm(due: number): void {
    clearTimeout(this.timer);
    this.timerDue = due;
    const delay = Math.min(Math.max(Math.ceil(due - this.now()), 1), LONGEST_TIMER);
    // Timers run before I/O. Ringing from an immediate lets what arrived during a busy spell be seen first.
    this.timer = setTimeout(() => setImmediate(this.ring, this.now()), delay);
    if (this.strong === 0) this.timer.unref();
  }

  private readonly ring = (firedAt: number): void => {
    for (let alarm = this.alarms.first; alarm && alarm.due <= firedAt; alarm = this.alarms.first) {
      this.clear(alarm);
      alarm.sleeper.wake(this.now());
    }
    this.timerDue = Infinity;
    const next = this.alarms.first;
    if (next) this.arm(next.due);
  };
}
