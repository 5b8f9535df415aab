import { Failure } from '../errors.js';
import { DEFAULT_STALL_TIMEOUT, type Settings } from '../options/settings.js';
import type { Alarm, Clock, Sleeper } from '../scheduling/clock.js';

/** An alarm later than this means that the event loop was blocked. */
const BLOCKED = 15;

/** `connectTimeout` and `stallTimeout` of one exchange, on one alarm. Activity only notes the time; the alarm finds out later. */
export class Watchdog implements Sleeper {
  /** When `timeout` runs out. No alarm is needed from then on. */
  private readonly deadline: number;
  private readonly clock: Clock;
  private readonly settings: Settings;
  private readonly owner: { onTimeout(failure: Failure): void };
  /** While resting, the wait is ours or the caller's, and only `timeout` runs. */
  private phase: 'resting' | 'connecting' | 'flowing' = 'resting';
  private since = 0;
  private extended = false;
  private alarm: Alarm | undefined = undefined;

  constructor(
    clock: Clock,
    settings: Settings,
    deadline: number,
    owner: { onTimeout(failure: Failure): void },
  ) {
    this.clock = clock;
    this.settings = settings;
    this.deadline = deadline;
    this.owner = owner;
  }

  connecting(now: number): void {
    this.extended = false;
    this.enter('connecting', now);
  }

  flowing(now: number): void {
    this.enter('flowing', now);
  }

  /** The request has been sent. A server may think for as long as a caller with a limit of their own allows. */
  awaitingHead(now: number): void {
    const { stallTimeout, timeout, totalTimeout, timedByCaller } = this.settings;
    if (stallTimeout === undefined && (Math.min(timeout, totalTimeout) < Infinity || timedByCaller))
      this.phase = 'resting';
    else this.touch(now);
  }

  /** Bytes moved. */
  touch(now: number): void {
    if (this.phase === 'flowing') this.since = now;
  }

  stop(): void {
    this.phase = 'resting';
    this.clock.clear(this.alarm);
    this.alarm = undefined;
  }

  wake(now: number): void {
    const rangFor = this.alarm?.due ?? now;
    const { connectTimeout, stallTimeout = DEFAULT_STALL_TIMEOUT } = this.settings;
    this.alarm = undefined;
    if (this.phase === 'connecting' && !this.extended && now - this.phaseDue > BLOCKED) {
      // Connecting takes several turns of the event loop, and we were not there to take them.
      this.extended = true;
      this.since = now - connectTimeout + Math.min(now - this.phaseDue, connectTimeout);
    }
    if (this.phaseDue > rangFor) return this.arm();
    this.owner.onTimeout(
      this.phase === 'connecting'
        ? new Failure('CONNECT_TIMEOUT', `not connected within ${connectTimeout} ms (connectTimeout)`)
        : new Failure('STALL_TIMEOUT', `no data for ${stallTimeout} ms (stallTimeout)`),
    );
  }

  private get phaseDue(): number {
    if (this.phase === 'resting') return Infinity;
    const { connectTimeout, stallTimeout = DEFAULT_STALL_TIMEOUT } = this.settings;
    return this.since + (this.phase === 'connecting' ? connectTimeout : stallTimeout);
  }

  private enter(phase: 'connecting' | 'flowing', now: number): void {
    this.phase = phase;
    this.since = now;
    this.arm();
  }

  private arm(): void {
    const due = this.phaseDue;
    if (due >= (this.alarm?.due ?? this.deadline)) return;
    this.clock.clear(this.alarm);
    this.alarm = this.clock.set(due, this);
  }
}
