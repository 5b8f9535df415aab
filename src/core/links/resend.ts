import type { Loss } from '../../node/transport/connection.js';
import { IDEMPOTENT_METHODS } from '../messages/methods.js';
import type { Hop } from '../chain/outgoing.js';

/** A connection can turn a request away unsent more than once in a row, but not without end. */
const MOST_RESENDS = 3;

/** The hop to send again after a connection has lost it, if that is safe. This needs no `retry`. */
export function resendOf(hop: Hop, loss: Loss): Hop | undefined {
  const { method, upload, resends } = hop;
  const safe =
    loss === 'unanswered' ? resends === 0 && IDEMPOTENT_METHODS.has(method) : resends < MOST_RESENDS;
  if (!safe || upload?.spent) return undefined;
  return loss === 'displaced' ? hop : { ...hop, resends: resends + 1 };
}
