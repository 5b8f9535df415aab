import type { Call } from '../../kernel/chain/call.js';
import type { Incoming, Link, Outgoing, Send } from '../../kernel/chain/link.js';
import type { Failure } from '../../kernel/errors.js';
import { IDEMPOTENT_METHODS } from '../../kernel/messages/headers.js';

/** A connection can turn a request away unsent more than once in a row, but not without end. */
const MOST_RESENDS = 3;

/** Sends a request again after a connection has lost it, if that is safe. This needs no `retry`. */
export const resendLost: Link = (request, next, call) => send(request, next, call, 0);

function send(request: Outgoing, next: Send, call: Call, resends: number): Promise<Incoming> {
  return next(request, call).catch((failure: Failure) => {
    const { loss, message } = failure;
    const isSafe =
      loss === 'unanswered'
        ? resends === 0 && IDEMPOTENT_METHODS.has(request.method)
        : resends < MOST_RESENDS;
    if (!loss || !isSafe || request.upload?.spent) throw failure;
    call.kernel.reporter.log?.(call.handle, `sending again: ${message}`);
    return loss === 'displaced'
      ? send(request, next, call, resends)
      : send({ ...request, fresh: true }, next, call, resends + 1);
  });
}
