import type { DispatcherLike } from '../../core/types/client-options.js';

// The switch of `multiclient/testing`. It is global, because that entry point is a bundle of its own, and a test
// runner may load a second copy of the package.
const SWITCH = Symbol.for('multiclient.sendThrough');
const global = globalThis as { [SWITCH]?: DispatcherLike | undefined };

/** What stands in for the connections of every client that has no `dispatcher` of its own. */
export function testDispatcher(): DispatcherLike | undefined {
  return global[SWITCH];
}

export function setTestDispatcher(dispatcher: DispatcherLike | undefined): void {
  global[SWITCH] = dispatcher;
}
