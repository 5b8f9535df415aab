import { type Call, FINISHED } from '../../kernel/chain/call.js';
import { limitKeyOf, type Outgoing } from '../../kernel/chain/link.js';
import { circuitOpen } from '../breaker/breaker.js';
import { totalTimeoutOf } from '../../kernel/errors.js';

/** Waits before a request is sent again. Throws at once if the wait would be in vain. */
export function backOff(request: Outgoing, call: Call, delay: number): Promise<void> {
  const { handle, services } = call;
  const { breaker, clock } = services;
  if (breaker?.isOpen(limitKeyOf(request))) throw circuitOpen();
  if (clock.now() + delay >= handle.endBy)
    throw totalTimeoutOf(handle.settings, `its next try is due in ${Math.ceil(delay)} ms`);
  if (!breaker) return call.sleep(delay);
  const sleeper = call.fork();
  breaker.sleepers.set(sleeper, limitKeyOf(request));
  return sleeper.sleep(delay).finally(() => {
    breaker.sleepers.delete(sleeper);
    sleeper.stop(FINISHED);
  });
}
