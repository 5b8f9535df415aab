import { setTestTransport, type TestTransport } from '../node/transport/test-transport.js';
import type { DispatcherLike } from '../index.js';

/** The calls that have not been undone, latest last. */
const inForce: { transport: TestTransport }[] = [];

/**
 * Makes every client without its own `dispatcher` send through this undici dispatcher, or without one through
 * whatever `globalThis.fetch` is at that moment, which msw and nock intercept. Limits, timeouts, redirects, retries
 * and cookies work as usual, and connection options are ignored. Returns a function that undoes it.
 */
export function sendThrough(dispatcher?: DispatcherLike): () => void {
  if (dispatcher !== undefined && typeof dispatcher?.dispatch !== 'function') {
    throw new TypeError('sendThrough takes an undici dispatcher, or nothing');
  }
  const call = { transport: dispatcher ?? ('fetch' as const) };
  inForce.push(call);
  setTestTransport(call.transport);
  return () => {
    if (!inForce.includes(call)) return;
    inForce.splice(inForce.indexOf(call), 1);
    setTestTransport(inForce.at(-1)?.transport);
  };
}
