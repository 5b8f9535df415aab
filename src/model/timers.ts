/** A Node.js timer that is set for longer than this fires at once. */
export const LONGEST_TIMER = 2 ** 31 - 1;

/** Runs a task once the event loop has looked at its sockets and timers. */
export function nextTurn(task: () => void): void {
  setImmediate(task);
}
