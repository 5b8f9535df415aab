import type { Call } from '../../kernel/chain/call.js';
import type { Link, Outgoing } from '../../kernel/chain/link.js';
import type { Settings } from '../../kernel/options/settings.js';
import { type Caller, findCaller, Identities, liveIdentityOf, TRACING } from '../callers/index.js';
import { Flights } from './flights.js';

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
  if (
    request.isPastMerging ||
    !isMerging(request.settings) ||
    !isRead(request.method, request) ||
    !isKeptInMemory(request, call)
  )
    return next(request, call);
  const join = (caller: Caller | undefined): ReturnType<Link> =>
    caller
      ? call.kernel.stateOf(Flights).join(mergeKeyOf(request, caller, call), caller, request, call, next)
      : next(request, call);
  const found = findCaller(request, call);
  return found instanceof Promise ? found.then(join) : join(found);
};

/** The same for requests that may share an exchange. `more` is whatever else they must agree on. */
export function mergeKeyOf(request: Outgoing, caller: Caller, call: Call, more?: unknown): string {
  const { method, href, headers, settings, trusted } = request;
  const { limitKey, connectTimeout, stallTimeout, maxResponseSize, decompress } = settings;
  const names = Object.keys(headers).filter((name) => !TRACING.test(name));
  const traits = call.kernel.stateOf(Identities).traits.map((traitOf) => traitOf(request));
  return JSON.stringify([
    [method, href, names.sort().map((name) => [name, headers[name]])],
    [
      liveIdentityOf(request, caller, call),
      Boolean(settings.beforeSend),
      trusted,
      limitKey,
      settings.sameOrigin,
    ],
    [connectTimeout, String(stallTimeout), String(maxResponseSize), decompress, traits],
    [
      settings.maxRedirects > 0,
      settings.refuseRedirects,
      settings.cacheMode,
      settings.fetchInit ?? {},
      settings.fetchRequest?.mode ?? 'cors',
      more,
    ],
  ]);
}
