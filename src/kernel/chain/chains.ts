import { resendRefused } from '../../features/adaptive/refusals.js';
import { answerRefused } from '../../features/adaptive/shared-refusal.js';
import { beforeSend } from '../../features/before-send/index.js';
import { breakCircuit } from '../../features/breaker/breaker.js';
import { hedge } from '../../features/hedge/index.js';
import { intercept } from '../../features/interceptors/intercept.js';
import { retry } from '../../features/retry/retry.js';
import { isMerging, isRead, merge } from '../../features/sharing/merge.js';
import { noteWrite } from '../../features/sharing/writes.js';
import { addToken, renewToken } from '../../features/tokens/index.js';
import { resendLost } from '../../node/transport/resend.js';
import { Failure, type Fault } from '../errors.js';
import type { ClientParts } from '../feature.js';
import type { RequestHandle } from '../handle.js';
import { SAFE_METHODS } from '../messages/headers.js';
import type { ReceivedResponse } from '../messages/response.js';
import { printableUrl } from '../messages/url.js';
import type { ClientSettings } from '../options/client-settings.js';
import { methodOf } from '../options/request.js';
import type { Settings } from '../options/settings.js';
import type { Call, Services } from './call.js';
import type { ChainEntry, Incoming, Link, Outgoing, Send } from './link.js';
import { prepare } from './prepare.js';
import { followRedirects } from './redirects.js';

const ALWAYS = (): boolean => true;

/** Whether a request has a link that must run before it waits for a slot. Any other stays a small record until then. */
export function entersEarly(settings: Settings): boolean {
  const { interceptors, dedupe, usesCache } = settings;
  return (
    interceptors !== undefined || ((usesCache || dedupe === true) && isRead(methodOf(settings), settings))
  );
}

/** Builds a client's chains, each with only the links that a request needs, and each only once. */
export class Chains {
  private readonly client: ClientSettings;
  private readonly transport: Send;
  private readonly entries: ChainEntry[];
  /** By a bit for each entry. */
  private readonly composed = new Map<number, Send>();

  constructor({ settings: client, defaults, transport, cache }: ClientParts, services: Services) {
    const { links } = defaults.backend;
    const entries: (ChainEntry | undefined)[] = [
      [intercept, (settings) => settings.interceptors],
      [retry, (settings) => settings.retry],
      [followRedirects, (settings) => settings.maxRedirects > 0 || settings.refuseRedirects],
      [noteWrite, (settings) => !SAFE_METHODS.has(methodOf(settings)) || settings.interceptors],
      cache?.(services),
      // A cache merges its own requests.
      [merge, (settings) => isMerging(settings) && !(cache && settings.usesCache)],
      links.restartDownload,
      [renewToken, (settings) => typeof settings.auth === 'function'],
      [resendRefused, (_settings, { adaptive }) => adaptive],
      [breakCircuit, (_settings, { breaker }) => breaker],
      [admit, ALWAYS],
      // From here on, the request holds a slot.
      [answerRefused, (_settings, { adaptive }) => adaptive],
      [resendLost, ALWAYS],
      [hedge, (settings) => settings.hedgeAfter < Infinity],
      links.resumeDownload,
      [prepare, ALWAYS],
      [addToken, (settings) => typeof settings.auth === 'function'],
      links.cookies,
      // Last, so that it can sign what is really sent.
      [beforeSend, (settings) => settings.beforeSend],
    ];
    this.client = client;
    this.transport = transport.send;
    this.entries = entries.filter((entry) => entry !== undefined);
  }

  for(settings: Settings): Send {
    const { entries, client } = this;
    let needed = 0;
    for (let index = 0; index < entries.length; index++) {
      if (entries[index]![1](settings, client)) needed |= 1 << index;
    }
    let chain = this.composed.get(needed);
    if (!chain) this.composed.set(needed, (chain = this.compose(needed)));
    return chain;
  }

  private compose(needed: number): Send {
    return this.entries
      .filter((_entry, index) => needed & (1 << index))
      .reduceRight<Send>(
        (next, [link]) =>
          (request, call) =>
            link(request, next, call),
        this.transport,
      );
  }
}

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
