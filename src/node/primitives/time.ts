import { performance } from 'node:perf_hooks';
import nodeTimers from 'node:timers';

// The time that timeouts, backoff, rates and stats go by. It follows a test's fake timers, whenever they are
// installed or removed, and never jumps or goes back on that account.

/** What `setTimeout` returns. A fake one may return a number. */
export interface Timer {
  ref?(): unknown;
  unref?(): unknown;
}

/** The global timers as they stand. It is replaced whenever they are. */
export interface Timers {
  readonly fake: boolean;
  set(task: () => void, delay: number): Timer;
  clear(timer: Timer): void;
}

interface FoundTimers extends Timers {
  readonly setTimeout: typeof setTimeout;
  readonly setImmediate: typeof setImmediate | undefined;
  /** Whether the global `setTimeout` returns something that has `unref`. */
  readonly hasUnref: boolean;
  readonly source: { now(): number };
}

let timers = findTimers();
let offset = timers.fake ? 1 - timers.source.now() : 0;
let latest = 0;

export function currentTimers(): FoundTimers {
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

function findTimers(): FoundTimers {
  const { setTimeout, clearTimeout, setImmediate, clearImmediate } = globalThis;
  let timer: Timer | undefined;
  const fake =
    !isReal('Timeout', () => (timer = setTimeout(() => {}, 1)), clearTimeout) ||
    // jsdom has no `setImmediate`.
    (typeof setImmediate === 'function' &&
      !isReal('Immediate', () => setImmediate(() => {}), clearImmediate));
  // node:test fakes `Date`, but not `performance`.
  const faked = globalThis.performance === performance ? Date : globalThis.performance;
  // A wrapper's own kind of handle could not be told to let the process exit.
  const { setTimeout: set, clearTimeout: clear } = fake ? globalThis : nodeTimers;
  return {
    fake,
    hasUnref: typeof timer?.unref === 'function',
    setTimeout,
    setImmediate,
    source: fake ? faked : performance,
    set: (task, delay) => set(task, delay),
    clear: (timer) => clear(timer as NodeJS.Timeout),
  };
}

/** Monitoring tools and jsdom wrap the real timers, and may return anything. Only a fake starts no timer of Node.js's. */
function isReal<Handle>(kind: string, start: () => Handle, clear: (handle: Handle) => void): boolean {
  const count = (): number => process.getActiveResourcesInfo().filter((each) => each === kind).length;
  const before = count();
  const handle = start();
  const real = '_destroyed' in Object(handle) || count() > before;
  clear(handle);
  return real;
}
