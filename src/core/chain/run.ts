import type { RequestHandle } from '../client/handle.js';
import { Failure, type Fault } from '../errors.js';
import type { ReceivedResponse } from '../messages/response.js';
import { printableUrl } from '../messages/url.js';
import type { Call } from './call.js';
import type { Send } from './link.js';
import type { Outgoing } from './outgoing.js';

/** Sends a request down its chain, reads the response's body, and reports how it ended. */
export async function run(
  chain: Send,
  request: Outgoing,
  call: Call,
  finish: (handle: RequestHandle, response: ReceivedResponse | undefined, fault: Fault | undefined) => void,
): Promise<void> {
  const { handle } = call;
  let response: ReceivedResponse | undefined;
  let fault: Fault | undefined;
  try {
    response = await (await chain(request, call)).read();
    if (response.status >= 400 && request.settings.failOnStatus)
      fault = { code: 'HTTP_STATUS', message: `the status is ${response.status} (failOnStatus)` };
  } catch (error) {
    if (handle.outcome) return;
    response = call.lastResponse;
    fault = locate(Failure.from(error, 'INVALID_REQUEST', 'it could not be sent'), call);
  }
  // This may have needed no I/O, and a caller who sends again at once would starve timers and sockets.
  if (!call.answered && (!fault?.code.endsWith('TIMEOUT') || fault.code === 'TOTAL_TIMEOUT'))
    await new Promise<void>((resolve) => call.services.clock.nextTurn(resolve));
  finish(handle, response, fault);
}

/** A message names the request's own URL, which is not where a redirected one failed. */
function locate(failure: Failure, { stats, response }: Call): Fault {
  if (stats.redirects === 0) return failure;
  const where = response ? ` at ${printableUrl(response.url)}` : '';
  const { code, message, cause } = failure;
  return { code, cause, message: `after a redirect${where}, ${message}` };
}
