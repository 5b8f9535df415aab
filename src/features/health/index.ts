import type { Call } from '../../kernel/chain/call.js';
import { limitKeyOf, type Outgoing } from '../../kernel/chain/link.js';
import { totalTimeoutOf } from '../../kernel/errors.js';
import type { HttpResponse } from '../../kernel/messages/response.js';
import type { Lane } from '../../kernel/scheduling/lane.js';

// How the features that send a request again, or hold it back, ask each other how a key is doing.

declare module '../../kernel/options/settings.js' {
  interface Settings {
    retry: RetryRules | undefined;
  }
}

declare module '../../kernel/chain/link.js' {
  interface Outgoing {
    /** An earlier try has failed, so a cache must ask the server. */
    readonly isRetry?: boolean;
    /** A cache can answer in its place if the server fails, so an outage is not waited out. */
    readonly hasFallback?: boolean;
  }
}

/** What others may know of the `retry` option. */
export interface RetryRules {
  readonly methods: ReadonlySet<string>;
  readonly statuses: ReadonlySet<number>;
  /** Set if a function of the program's decides. */
  readonly when: unknown;
}

/** What `adaptive` knows. */
export interface Pacing {
  /** A server that asks for so long a wait is not waited for. */
  readonly maxWait: number;
  /** Whether a lane's requests wait only for its slow start. */
  isWarmingUp(lane: Lane): boolean;
  /** For how long the key's server has been down, or 0. */
  downFor(key: string): number;
  /** Lets the key's next request go at once, as a probe. */
  hurry(key: string): void;
  /** Whether the server has said that another try is of no use, or is too far off. */
  isFutile(response: HttpResponse): boolean;
  /** Takes a retry from the key's budget. Returns how long it must wait for that. */
  reserveRetry(key: string): number;
  /** Takes a second exchange for one request from the key's budget, if that has one. */
  takeSpare(key: string): boolean;
}

/** What `breaker` does. */
export interface Guard {
  /** `Pacing` has just been told that an exchange under this key has failed. */
  onFailure(key: string): void;
  /** Throws if the key's requests are being refused. */
  check(key: string): void;
  /** Like `call.sleep`, but it rejects once they are. */
  sleep(key: string, call: Call, delay: number): Promise<void>;
}

/** A client's, by `kernel.stateOf`. A feature that is turned on puts itself here as it is installed. */
export class Health {
  pacing: Pacing | undefined = undefined;
  guard: Guard | undefined = undefined;
  /** The responses and errors that count against one address, because its name has another that is healthy. */
  readonly excused = new WeakSet<object>();
}

/** A request's, by `call.stateOf`: who waits to hear whether `retry.when` has a response retried. */
export class RetryVerdict {
  listener: ((response: HttpResponse, isRetried: boolean) => void) | undefined = undefined;
}

/** A request's, by `call.stateOf`. If it has one, no second exchange may race with its first. */
export class SentAlone {}

/** Waits before a request is sent again. Throws at once if the wait would be in vain. */
export function backOff(request: Outgoing, call: Call, delay: number): Promise<void> {
  const { handle, sender, kernel } = call;
  const { guard } = kernel.stateOf(Health);
  const key = limitKeyOf(request);
  guard?.check(key);
  if (kernel.clock.now() + delay >= sender.endBy)
    throw totalTimeoutOf(handle.settings, `its next try is due in ${Math.ceil(delay)} ms`);
  return guard ? guard.sleep(key, call, delay) : call.sleep(delay);
}
