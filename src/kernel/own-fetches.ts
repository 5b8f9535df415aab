import { AsyncVariable } from '../platform.js';

// A program may put `client.fetch` in the place of the global `fetch`. These tell it the exchanges that a transport
// hands to that function, which would otherwise wait for themselves.

/** The method and URL of the exchange that is being handed over, in its async context. */
export const sendingByFetch = /* @__PURE__ */ new AsyncVariable<string>();

/** Its signal, for where there is no async context. */
export const ownSignals = new WeakSet<object>();
