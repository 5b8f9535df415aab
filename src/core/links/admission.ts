import type { Call } from '../chain/call.js';
import type { Incoming, Link } from '../chain/link.js';

/** Waits until the limits of the request's key allow an exchange. The slot is kept until the call gives it up. */
export const admit: Link = (request, next, call) => {
  const send = (): Promise<Incoming> => {
    if (call.markStarted()) announceStart(call);
    return next(request, call);
  };
  if (call.handle.unadmitted) call.services.joinQueue(call.handle, request);
  call.setResponse(undefined);
  return call.slot.take(request)?.then(send) ?? send();
};

function announceStart({ services, handle, slot, stats }: Call): void {
  const { reporter, clock } = services;
  slot.lane?.pacer?.budget.onFirstTry(clock.now());
  reporter.log?.(handle, `started after ${stats.queueTime.toFixed(1)} ms in the queue`);
  if (reporter.wants('start')) reporter.emit('start', { request: handle.request });
}
