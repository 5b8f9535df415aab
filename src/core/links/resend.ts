import type { Link } from '../chain/link.js';
import type { Failure } from '../errors.js';
import { IDEMPOTENT_METHODS } from '../messages/methods.js';

/** A connection can turn a request away unsent more than once in a row, but not without end. */
const MOST_RESENDS = 3;

/** Sends a request again after a connection has lost it, if that is safe. This needs no `retry`. */
export const resendLost: Link = async (request, next, call) => {
  for (let resends = 0; ;) {
    try {
      return await next(resends > 0 ? { ...request, fresh: true } : request, call);
    } catch (error) {
      const { loss, message } = error as Failure;
      const isSafe =
        loss === 'unanswered'
          ? resends === 0 && IDEMPOTENT_METHODS.has(request.method)
          : resends < MOST_RESENDS;
      if (!loss || !isSafe || request.upload?.spent) throw error;
      if (loss !== 'displaced') resends++;
      call.services.reporter.log?.(call.handle, `sending again: ${message}`);
    }
  }
};
