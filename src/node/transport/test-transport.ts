import type { DispatcherLike } from '../options/types.js';

export type TestTransport = DispatcherLike | 'fetch';

// The switch of `multiclient/testing`. It is global, because that entry point is a bundle of its own, and a test
// runner may load a second copy of the package.
const SWITCH = Symbol.for('multiclient.sendThrough');
const global = globalThis as { [SWITCH]?: TestTransport | undefined };

/** What stands in for the connections of every client that has no `dispatcher` of its own. */
export function testTransport(): TestTransport | undefined {
  return global[SWITCH];
}

export function setTestTransport(transport: TestTransport | undefined): void {
  global[SWITCH] = transport;
}
