import type { Call } from '../chain/call.js';
import { identityOf, idOf } from '../chain/identity.js';
import type { Incoming, Link, Send } from '../chain/link.js';
import type { Outgoing } from '../chain/outgoing.js';
import { SAFE_METHODS } from '../messages/methods.js';
import type { Settings } from '../options/settings.js';

/** Headers that name one request for logs and traces, and do not change its response. */
const TRACING = /^(traceparent|tracestate|b3|x-b3-.*|(x-)?(request|correlation|trace)-id|x-amzn-trace-id)$/;

export function isMerging({ dedupe, usesCache, cacheMode }: Settings): boolean {
  return (dedupe ?? usesCache) && cacheMode !== 'no-store' && cacheMode !== 'reload';
}

export function isRead(method: string, { upload }: Pick<Settings, 'upload'>): boolean {
  return (method === 'GET' || method === 'HEAD') && !upload;
}

export function isKeptInMemory({ settings }: Outgoing, { target }: Call): boolean {
  return !target && settings.responseBody === 'keep';
}

/** The `dedupe` option: equal requests that overlap share one exchange. */
export const merge: Link = (request, next, call) => {
  const { settings, method } = request;
  if (!SAFE_METHODS.has(method))
    return next(request, call).finally(() => call.services.flights.noteChange(request.href));
  if (
    !isMerging(settings) ||
    !isRead(method, request) ||
    !isKeptInMemory(request, call) ||
    settings.beforeSend
  )
    return next(request, call);
  const cookies = settings.backend.cookiesOf(request);
  return cookies
    ? call.wait(cookies).then((text) => join(request, next, call, text))
    : join(request, next, call, '');
};

function join(request: Outgoing, next: Send, call: Call, cookies: string): Promise<Incoming> {
  const token = call.services.tokens.sourceFor(request.settings, request)?.latest?.header;
  return call.services.flights.join(mergeKeyOf(request, [token, cookies]), request, call, next);
}

/** The same for requests that may share an exchange. `caller` has the credentials that are added later. */
export function mergeKeyOf(request: Outgoing, caller: unknown): string {
  const { method, href, headers, settings, trusted } = request;
  const { limitKey, connectTimeout, stallTimeout, maxResponseSize, decompress, isRefusal } = settings;
  const names = Object.keys(headers).filter((name) => !TRACING.test(name));
  return JSON.stringify([
    [method, href, names.sort().map((name) => [name, headers[name]])],
    [caller, identityOf(request), trusted, limitKey, settings.credentials, settings.sameOrigin],
    [connectTimeout, String(stallTimeout), String(maxResponseSize), decompress, isRefusal && idOf(isRefusal)],
    [settings.maxRedirects > 0, settings.refuseRedirects, settings.cacheMode],
  ]);
}
