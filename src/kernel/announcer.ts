import type { RequestHandle } from './handle.js';
import type { Kernel } from './kernel.js';

/** Tells the caller of requests that have ended, of the counts, and of the client's being idle. */
export class Announcer {
  private readonly kernel: Kernel;
  /** Whether a request has come, before closing, since the last `idle` event. */
  private wasBusy = false;
  private snapshot = { queued: 0, running: 0 };
  private announcedCounts = this.snapshot;
  private areCountsDue = false;
  /** Requests that have ended, and whose events are yet to come. */
  private readonly postponed = new Set<RequestHandle>();
  private isFlushDue = false;
  private readonly idleWaiters: (() => void)[] = [];
  private isIdleDue = false;

  constructor(kernel: Kernel) {
    this.kernel = kernel;
  }

  /** The object stays the same until a count changes, so that a UI can compare it. */
  get counts(): { queued: number; running: number } {
    const { queued, running } = this.kernel;
    if (queued !== this.snapshot.queued || running !== this.snapshot.running)
      this.snapshot = { queued, running };
    return this.snapshot;
  }

  get isIdle(): boolean {
    return this.kernel.unfinished.size === 0 && this.postponed.size === 0;
  }

  isAnnounced(handle: RequestHandle): boolean {
    return !this.postponed.has(handle);
  }

  onSubmit(): void {
    this.wasBusy ||= !this.kernel.closed;
    this.onCountChange();
  }

  onCountChange(): void {
    const { clock, reporter } = this.kernel;
    if (this.areCountsDue || !reporter.wants('counts')) return;
    this.areCountsDue = true;
    clock.nextTurn(() => {
      this.areCountsDue = false;
      if (this.counts !== this.announcedCounts) reporter.emit('counts', (this.announcedCounts = this.counts));
    });
  }

  whenIdle(): Promise<void> {
    return this.isIdle && !this.isIdleDue
      ? Promise.resolve()
      : new Promise((resolve) => this.idleWaiters.push(resolve));
  }

  announce(handle: RequestHandle): void {
    const outcome = handle.outcome!;
    this.kernel.reporter.outcome(handle, outcome);
    handle.collector?.collect(outcome, handle);
    handle.settlePromise();
    if (!this.isIdle || this.isIdleDue) return;
    // Checked again once the stack has unwound: cancelling one request to send another is not a spell of idleness.
    this.isIdleDue = true;
    // Twice, so that whoever awaits the last request hears of its failure first.
    this.kernel.clock.defer(() => this.kernel.clock.defer(() => this.announceIdle()));
  }

  /** For a request that is about to end. Not a microtask: a listener that submits again on each refusal would starve I/O. */
  announceNextTurn(handle: RequestHandle): void {
    this.postponed.add(handle);
    if (!this.isFlushDue) this.kernel.clock.nextTurn(() => this.flush());
    this.isFlushDue = true;
  }

  private flush(): void {
    this.isFlushDue = false;
    for (const handle of Array.from(this.postponed)) {
      this.postponed.delete(handle);
      this.announce(handle);
    }
  }

  private announceIdle(): void {
    this.isIdleDue = false;
    if (this.isIdle && this.wasBusy) {
      this.wasBusy = false;
      this.kernel.reporter.emit('idle', undefined);
    }
    if (this.isIdle) for (const resolve of this.idleWaiters.splice(0)) resolve();
  }
}
