import type { Clock } from './scheduling/clock.js';
import type { RequestHandle } from './handle.js';
import type { Reporter } from './reporter.js';

/** Tells the caller of requests that have ended, and of the client's being idle. */
export class Announcer {
  /** Whether a request has come, before closing, since the last `idle` event. */
  wasBusy = false;
  private readonly clock: Clock;
  private readonly reporter: Reporter;
  private readonly unfinished: { readonly size: number };
  /** Requests that have ended, and whose events are yet to come. */
  private readonly postponed = new Set<RequestHandle>();
  private isFlushDue = false;
  private readonly idleWaiters: (() => void)[] = [];
  private isIdleDue = false;

  constructor(clock: Clock, reporter: Reporter, unfinished: { readonly size: number }) {
    this.clock = clock;
    this.reporter = reporter;
    this.unfinished = unfinished;
  }

  get isIdle(): boolean {
    return this.unfinished.size === 0 && this.postponed.size === 0;
  }

  isAnnounced(handle: RequestHandle): boolean {
    return !this.postponed.has(handle);
  }

  whenIdle(): Promise<void> {
    return this.isIdle && !this.isIdleDue
      ? Promise.resolve()
      : new Promise((resolve) => this.idleWaiters.push(resolve));
  }

  announce(handle: RequestHandle): void {
    const outcome = handle.outcome!;
    this.reporter.outcome(handle, outcome);
    handle.collector?.collect(outcome, handle);
    handle.settlePromise();
    if (!this.isIdle || this.isIdleDue) return;
    // Checked again once the stack has unwound: cancelling one request to send another is not a spell of idleness.
    this.isIdleDue = true;
    // Twice, so that whoever awaits the last request hears of its failure first.
    this.clock.defer(() => this.clock.defer(() => this.announceIdle()));
  }

  /** For a request that is about to end. Not a microtask: a listener that submits again on each refusal would starve I/O. */
  announceNextTurn(handle: RequestHandle): void {
    this.postponed.add(handle);
    if (!this.isFlushDue) this.clock.nextTurn(() => this.flush());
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
      this.reporter.emit('idle', undefined);
    }
    if (this.isIdle) for (const resolve of this.idleWaiters.splice(0)) resolve();
  }
}
