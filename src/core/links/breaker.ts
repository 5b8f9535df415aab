import type { Call } from '../chain/call.js';
import { isServerFault } from '../chain/faults.js';
import type { Incoming, Link } from '../chain/link.js';
import { limitKeyOf } from '../chain/outgoing.js';
import { withBody, wrap } from '../chain/responses.js';
import { circuitOpen } from '../client/breaker.js';
import { codeOf } from '../errors.js';

/** The `breaker` option: refuses an exchange while its key's circuit is open, and counts how the others go. */
export const breakCircuit: Link = async (request, next, call) => {
  const { breaker, clock } = call.services;
  const key = limitKeyOf(request);
  if (!breaker!.allows(key, clock.now())) throw circuitOpen();
  let incoming: Incoming;
  try {
    incoming = await next(request, call);
    // A probe must bring its body too.
    if (breaker!.isOpen(key) && incoming.response.ok) incoming = await withBody(incoming, call, false);
  } catch (error) {
    throw counted(error, key, call, false);
  }
  const { response } = incoming;
  if (response.source === 'shared') return incoming;
  if (response.status >= 500 && response.status < 600) {
    breaker!.onFailure(key, call.slot.begunAt, false);
    return incoming;
  }
  breaker!.onSuccess(key, call.slot.begunAt);
  return wrap(incoming, response, (head) =>
    incoming.read(head).catch((error: unknown) => Promise.reject(counted(error, key, call, true))),
  );
};

function counted(error: unknown, key: string, { services, slot, target }: Call, isRecount: boolean): unknown {
  // A streamed body takes as long as its reader does.
  const mayBeReaders = isRecount && target && /^(TOTAL_)?TIMEOUT$/.test(codeOf(error) ?? '');
  if (isServerFault(error, slot) && !mayBeReaders) services.breaker!.onFailure(key, slot.begunAt, isRecount);
  return error;
}
