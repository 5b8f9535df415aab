import { Heap } from '../../src/kernel/collections/heap.js';

/** Resolves once no promise has anything left to do. It needs no turn of the event loop. */
const settled = () => new Promise((resolve) => queueMicrotask(() => process.nextTick(resolve)));

/** A clock that moves only when told to. */
export class VirtualClock {
  time = 0;
  alarms = new Set();
  tasks = [];
  #queue = new Heap((a, b) => a.due < b.due || (a.due === b.due && a.order < b.order));
  #count = 0;
  #strong = 0;

  now() {
    return this.time;
  }

  set(due, sleeper, weak = false) {
    const alarm = { due, sleeper, weak, heapIndex: -1, order: this.#count++ };
    this.alarms.add(alarm);
    this.#queue.place(alarm);
    this.#strong += Number(!weak);
    return alarm;
  }

  after(delay, wake) {
    return this.set(this.time + delay, { wake });
  }

  clear(alarm) {
    if (!this.alarms.delete(alarm)) return;
    this.#queue.remove(alarm);
    this.#strong -= Number(!alarm.weak);
  }

  defer(task) {
    this.tasks.push(task);
  }

  nextTurn(task) {
    this.after(0, task);
  }

  tidy() {}

  /** Runs deferred tasks, and each alarm at its own time, up to `time`. */
  advanceTo(time) {
    for (;;) {
      while (this.tasks.length > 0) this.tasks.shift()();
      if (!(this.#queue.first?.due <= time)) break;
      do this.#ring();
      while (this.#queue.first?.due <= this.time);
    }
    this.time = time;
  }

  /** The same for code that awaits. It ends early when only weak alarms are left, as a process would. */
  async run(until = Infinity) {
    for (;;) {
      do {
        while (this.tasks.length > 0) this.tasks.shift()();
        await settled();
      } while (this.tasks.length > 0);
      if (this.#strong === 0 || this.#queue.first.due > until) return;
      this.#ring();
    }
  }

  #ring() {
    const alarm = this.#queue.first;
    this.time = Math.max(this.time, alarm.due);
    this.clear(alarm);
    alarm.sleeper.wake(this.time);
  }
}
