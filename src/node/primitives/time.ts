import { performance } from 'node:perf_hooks';
import { ignore } from '../../core/errors.js';

// The time that timeouts, backoff, rates and stats go by. It follows a test's fake timers, whenever they are
// installed or removed, and never jumps or goes back on that account.

/** The global timers as they stand. It is replaced whenever they are. */
export interface Timers {
  readonly fake: boolean;
  readonly setTimeout: typeof setTimeout;
  readonly clearTimeout: typeof clearTimeout;
  readonly setImmediate: typeof setImmediate | undefined;
  readonly source: { now(): number };
}

let timers = findTimers();
let offset = timers.fake ? 1 - timers.source.now() : 0;
let latest = 0;

export function currentTimers(): Timers {
  if (globalThis.setTimeout === timers.setTimeout && globalThis.setImmediate === timers.setImmediate)
    return timers;
  latest = Math.max(latest, timers.source.now() + offset);
  timers = findTimers();
  // A whole number, so that advancing a fake clock by a timeout reaches it exactly.
  offset = Math.ceil(latest - timers.source.now());
  return timers;
}

export function now(): number {
  const { source, fake } = currentTimers();
  const time = source.now() + offset;
  if (!fake) return time;
  // A fake `Date` can be set back.
  if (time < latest) offset += latest - time;
  return (latest = Math.max(latest, time));
}

/** A fake timer has fired, which proves that its time has come, though no clock was faked with it. */
export function catchUp(time: number): void {
  offset += Math.max(Math.ceil(time - now()), 0);
}

function findTimers(): Timers {
  const { setTimeout, clearTimeout, setImmediate, clearImmediate } = globalThis as Omit<Timers, 'source'> &
    Partial<typeof globalThis>;
  // Monitoring tools wrap the real timers too, so fakes are told by what they return.
  const timeout = setTimeout(ignore, 1);
  const immediate = setImmediate?.(ignore);
  const fake = [timeout, immediate ?? timeout].some((handle) => !('_destroyed' in Object(handle)));
  clearTimeout(timeout);
  if (immediate) clearImmediate?.(immediate);
  // node:test fakes `Date`, but not `performance`.
  const faked = globalThis.performance === performance ? Date : globalThis.performance;
  return { fake, setTimeout, clearTimeout, setImmediate, source: fake ? faked : performance };
}
