import { scheduler } from 'node:timers/promises';

// Waits that belong to I/O, and so must pass though a test has frozen the clock. Fake timers replace the globals
// and the exports of node:timers, but not what `scheduler` calls inside.
const realYield = scheduler.yield.bind(scheduler);
const realWait: (delay: number, options: object) => Promise<void> = scheduler.wait.bind(scheduler);

/** Runs a task once the event loop has looked at its sockets and timers. */
export function nextTurn(task: () => unknown): void {
  void realYield().then(task);
}

/** Runs a task after a short time by the real clock. Returns the way to call it off. */
export function afterRealDelay(delay: number, task: () => void, holdsProcess = false): () => void {
  let pending: (() => void) | undefined = task;
  void realWait(delay, { ref: holdsProcess }).then(() => pending?.());
  return () => (pending = undefined);
}
