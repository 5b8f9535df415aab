import { setTestDispatcher } from '../node/transport/test-dispatcher.js';
import type { DispatcherLike } from '../index.js';
import { fetchDispatcher } from './fetch-dispatcher.js';

/** The calls that have not been undone, latest last. */
const inForce: { dispatcher: DispatcherLike }[] = [];

/**
 * Makes every client without its own `dispatcher` send through this undici dispatcher, or without one through
 * whatever `globalThis.fetch` is at that moment, which msw and nock intercept. Limits, timeouts, redirects, retries
 * and cookies work as usual, and connection options are ignored. Returns a function that undoes it.
 */
export function sendThrough(dispatcher: DispatcherLike = fetchDispatcher): () => void {
  if (typeof dispatcher?.dispatch !== 'function') {
    throw new TypeError('sendThrough takes an undici dispatcher, or nothing');
  }
  const call = { dispatcher };
  inForce.push(call);
  setTestDispatcher(dispatcher);
  return () => {
    if (!inForce.includes(call)) return;
    inForce.splice(inForce.indexOf(call), 1);
    setTestDispatcher(inForce.at(-1)?.dispatcher);
  };
}
