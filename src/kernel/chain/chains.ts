import { Failure, type Fault } from '../errors.js';
import { type ChainEntry, STAGES } from '../feature.js';
import type { ReceivedResponse } from '../messages/response.js';
import { printableUrl } from '../messages/url.js';
import { failsOn, type Settings } from '../options/settings.js';
import type { Call } from './call.js';
import { firstRequest, type Link, type Send } from './link.js';
import { prepare } from './prepare.js';
import { followRedirects } from './redirects.js';

/** Waits until the limits of the request's key allow an exchange. The slot is kept until the call gives it up. */
const admit: Link = (request, next, call) => {
  call.kernel.intake.admit(call, request);
  call.setResponse(undefined);
  const granted = call.slot.take(request);
  return granted ? granted.then(() => next(request, call)) : next(request, call);
};

const start: Link = (request, next, call) => {
  call.onSend(request);
  return next(request, call);
};

const OWN_LINKS: ChainEntry[] = [
  ['redirect', followRedirects, (settings) => settings.maxRedirects > 0 || settings.refuseRedirects],
  ['admission', admit],
  ['start', start],
  ['body', prepare],
];

/** Builds a client's chains, each with only the links that a request needs, and each only once. */
export class Chains {
  readonly #transport: Send;
  readonly #entries: ChainEntry[];
  /** By a bit for each entry. */
  readonly #composed = new Map<number, Send>();

  constructor(entries: ChainEntry[], transport: Send) {
    this.#transport = (request, call) => ((call.slot.hasSent = true), transport(request, call));
    this.#entries = [...OWN_LINKS, ...entries].sort(([a], [b]) => STAGES.indexOf(a) - STAGES.indexOf(b));
    if (this.#entries.length > 32) throw new RangeError('a chain has more links than bits to tell them by');
  }

  /** Sends a request down its chain, reads the response's body, and tells the kernel how it ended. */
  async run(call: Call): Promise<void> {
    const { handle, kernel } = call;
    const request = firstRequest(handle);
    const { settings } = request;
    let response: ReceivedResponse | undefined;
    let fault: Fault | undefined;
    try {
      response = await (await this.#for(settings)(request, call)).read();
      if (failsOn(response.status, settings))
        fault = { code: 'HTTP_STATUS', message: `the status is ${response.status} (failOnStatus)` };
      else if (settings.checkBody) await settings.checkBody(response, settings);
    } catch (error) {
      if (handle.outcome) return;
      response ??= call.lastResponse;
      fault = locate(Failure.from(error, 'INVALID_REQUEST', 'it could not be sent'), call);
    }
    // This may have needed no I/O, and a caller who sends again at once would starve timers and sockets.
    if (!call.answered && (!fault?.code.endsWith('TIMEOUT') || fault.code === 'TOTAL_TIMEOUT'))
      await new Promise<void>((resolve) => kernel.clock.nextTurn(resolve));
    kernel.finish(handle, response, fault);
  }

  #for(settings: Settings): Send {
    const entries = this.#entries;
    let needed = 0;
    for (let index = 0; index < entries.length; index++) {
      const isNeeded = entries[index]![2];
      if (!isNeeded || isNeeded(settings)) needed |= 1 << index;
    }
    let chain = this.#composed.get(needed);
    if (!chain) this.#composed.set(needed, (chain = this.#compose(needed)));
    return chain;
  }

  #compose(needed: number): Send {
    return this.#entries
      .filter((_entry, index) => needed & (1 << index))
      .reduceRight<Send>(
        (next, [, link]) =>
          (request, call) =>
            link(request, next, call),
        this.#transport,
      );
  }
}

/** A message names the request's own URL, which is not where a redirected one failed. */
function locate(failure: Failure, { stats, response }: Call): Fault {
  if (stats.redirects === 0) return failure;
  const where = response ? ` at ${printableUrl(response.url)}` : '';
  const { code, message, cause } = failure;
  return { code, cause, message: `after a redirect${where}, ${message}` };
}
