import type { Call } from '../chain/call.js';
import type { Incoming, Link, Send } from '../chain/link.js';
import type { Outgoing } from '../chain/outgoing.js';

/** Waits until the limits of the request's key allow an exchange. The slot is kept until the call gives it up. */
export const admit: Link = (request, next, call) => {
  if (call.handle.unadmitted) call.services.intake.admit(call.handle, request);
  call.setResponse(undefined);
  const granted = call.slot.take(request);
  return granted ? granted.then(() => send(request, next, call)) : send(request, next, call);
};

function send(request: Outgoing, next: Send, call: Call): Promise<Incoming> {
  call.onSend(request);
  return next(request, call);
}
