import type { Clock } from '../scheduling/clock.js';
import type { Reporter } from './reporter.js';

export interface Counts {
  queued: number;
  running: number;
}

/** `client.counts` and its event. The object stays the same until a count changes, so that a UI can compare it. */
export class CountWatcher {
  private readonly source: Readonly<Counts>;
  private readonly clock: Clock;
  private readonly reporter: Reporter;
  private snapshot: Counts = { queued: 0, running: 0 };
  private announced = this.snapshot;
  private isDue = false;

  constructor(source: Readonly<Counts>, clock: Clock, reporter: Reporter) {
    this.source = source;
    this.clock = clock;
    this.reporter = reporter;
  }

  get current(): Counts {
    const { queued, running } = this.source;
    if (queued !== this.snapshot.queued || running !== this.snapshot.running)
      this.snapshot = { queued, running };
    return this.snapshot;
  }

  onChange(): void {
    if (this.isDue || !this.reporter.wants('counts')) return;
    this.isDue = true;
    this.clock.nextTurn(() => {
      this.isDue = false;
      if (this.current !== this.announced) this.reporter.emit('counts', (this.announced = this.current));
    });
  }
}
