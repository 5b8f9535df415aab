import { limitKeyOf, type Outgoing } from './chain/link.js';
import type { RequestJob } from './chain/slot.js';
import { Failure } from './errors.js';
import type { ClientSettings } from './options/client-settings.js';
import type { Settings } from './options/settings.js';
import type { Scheduler } from './scheduling/scheduler.js';
import type { RequestHandle } from './handle.js';
import type { Tokens } from '../features/tokens/token-source.js';

const MOST_UNATTENDED = 100;

export interface IntakeOwner {
  readonly queued: number;
  readonly scheduler: Scheduler<RequestJob>;
  readonly tokens: Tokens;
}

/** Decides whether a request may wait: `maxQueued` and `maxQueuedPerHost`. */
export class Intake {
  private readonly settings: ClientSettings;
  private readonly owner: IntakeOwner;
  /** Requests that are in the chain, and have not yet asked for a slot. */
  private unadmitted = 0;

  constructor(settings: ClientSettings, owner: IntakeOwner) {
    this.settings = settings;
    this.owner = owner;
  }

  /** The requests that `maxQueued` counts. */
  get queued(): number {
    return this.owner.queued - this.unadmitted;
  }

  /** A request enters the chain early, and is checked only if it comes to need a slot. */
  postpone(handle: RequestHandle, mayRefuse: boolean): void {
    handle.unadmitted = mayRefuse ? 'refusable' : 'exempt';
    this.unadmitted++;
  }

  /** That time has come. Throws `QUEUE_FULL` if it may not wait. */
  admit(handle: RequestHandle, request: Outgoing): void {
    const mayRefuse = handle.unadmitted === 'refusable';
    this.forget(handle);
    const full = mayRefuse && this.check(request.settings, limitKeyOf(request));
    if (full) throw full;
  }

  forget(handle: RequestHandle): void {
    if (handle.unadmitted) this.unadmitted--;
    handle.unadmitted = undefined;
  }

  /** For a request that is counted as queued, and is not yet in its key's lane. */
  check(settings: Settings, key: string): Failure | undefined {
    const { scheduler, tokens } = this.owner;
    if (!this.exceeded(key)) return undefined;
    // A slot may have come free in the listener that we are called from; what waits gets it first.
    scheduler.fill();
    const message = this.exceeded(key);
    const needsToken = tokens.sourceFor(settings)?.isValid === false;
    return message && (needsToken || !scheduler.hasRoom(key, settings.cost))
      ? new Failure('QUEUE_FULL', message)
      : undefined;
  }

  /** Whether an exchange that no caller waits for may join its key's queue. */
  hasRoomToSpare(request: Outgoing): boolean {
    const { maxQueued, maxQueuedPerHost } = this.settings;
    const waiting = this.owner.scheduler.lanes.waitingUnder(limitKeyOf(request));
    return waiting < Math.min(maxQueued / 2, maxQueuedPerHost / 2, MOST_UNATTENDED);
  }

  private exceeded(key: string): string | undefined {
    const { maxQueued, maxQueuedPerHost } = this.settings;
    if (this.queued > maxQueued) return `${maxQueued} requests are already waiting (maxQueued)`;
    return maxQueuedPerHost < Infinity && this.owner.scheduler.lanes.waitingUnder(key) >= maxQueuedPerHost
      ? `${maxQueuedPerHost} requests are already waiting for its server (maxQueuedPerHost)`
      : undefined;
  }
}
