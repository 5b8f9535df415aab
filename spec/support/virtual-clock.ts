/** A clock that moves only when told to. */
export class VirtualClock {
  time = 0;
  alarms = new Set();
  tasks = [];

  now() {
    return this.time;
  }

  set(due, sleeper, weak = false) {
    const alarm = { due, sleeper, weak, heapIndex: 0 };
    this.alarms.add(alarm);
    return alarm;
  }

  clear(alarm) {
    this.alarms.delete(alarm);
  }

  defer(task) {
    this.tasks.push(task);
  }

  /** Runs deferred tasks, and each alarm at its own time, up to `time`. */
  advanceTo(time) {
    for (;;) {
      while (this.tasks.length > 0) this.tasks.shift()();
      const [next] = [...this.alarms].toSorted((a, b) => a.due - b.due);
      if (!next || next.due > time) break;
      this.time = Math.max(this.time, next.due);
      for (const alarm of this.alarms) {
        if (alarm.due <= this.time && this.alarms.delete(alarm)) alarm.sleeper.wake(this.time);
      }
    }
    this.time = time;
  }
}
