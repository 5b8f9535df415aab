import { alreadySent } from '../body/upload.js';
import { Failure } from '../errors.js';
import { CREDENTIAL_HEADERS, type HeaderMap, isHarmless } from '../messages/headers.js';
import { headOf, type ResponseHead } from '../messages/response.js';
import {
  authorizationOf,
  escapeHighBytes,
  hasOverlongHost,
  hrefOf,
  originOf,
  printableUrl,
} from '../messages/url.js';
import type { Settings } from '../options/settings.js';
import type { Link, Outgoing } from './link.js';

const STATUSES = new Set([301, 302, 303, 307, 308]);
const ORIGIN_BOUND = [...CREDENTIAL_HEADERS, 'proxy-authorization', 'host'];
const BODY_HEADERS = [
  'content-type',
  'content-length',
  'content-encoding',
  'content-language',
  'content-location',
];

/** Follows redirects, or fails on one that may not be followed. */
export const followRedirects: Link = async (first, next, call) => {
  const { handle, stats, kernel } = call;
  stats.redirects = 0;
  for (let request = first; ;) {
    const incoming = await next(request, call);
    if (!isRedirect(incoming.response, request.settings)) return incoming;
    const { status, url } = incoming.response;
    incoming.discard();
    if (call.stopped) throw call.stopped;
    request = redirected(request, incoming.response);
    stats.redirects++;
    kernel.reporter.emit('redirect', { request: handle.request, status, from: url, to: request.href });
  }
};

export function isRedirect(
  { status, headers }: Pick<ResponseHead, 'status' | 'headers'>,
  { maxRedirects, refuseRedirects }: Settings,
): boolean {
  return (
    status >= 300 &&
    STATUSES.has(status) &&
    (refuseRedirects || (maxRedirects > 0 && Boolean(headers.location)))
  );
}

/** The request that a redirect asks for, by the Fetch standard's rules. Throws a `Failure` if there can be none. */
function redirected(request: Outgoing, head: ResponseHead): Outgoing {
  const { method, upload, history, settings } = request;
  const { status } = head;
  if (settings.refuseRedirects)
    throw new Failure('TOO_MANY_REDIRECTS', "a redirect came (redirect: 'error')");
  if (history.length >= settings.maxRedirects)
    throw new Failure('TOO_MANY_REDIRECTS', `more than ${settings.maxRedirects} redirects (maxRedirects)`);
  const url = resolveLocation(head.headers.location ?? '', request.href);
  const toGet = status === 303 ? method !== 'GET' && method !== 'HEAD' : status < 303 && method === 'POST';
  if (!toGet && upload?.spent) throw alreadySent();

  const headers: HeaderMap = { ...request.headers };
  if (toGet) for (const name of BODY_HEADERS) delete headers[name];
  const stays = staysAtOrigin(request.href, url);
  if (!stays) for (const name of secretsAmong(headers, settings)) delete headers[name];
  // The request's own href has no user info, so any here was put there by the server.
  const authorization = authorizationOf(url);
  if (authorization) headers.authorization = authorization;
  return {
    ...request,
    href: hrefOf(url),
    method: toGet ? 'GET' : method,
    headers,
    upload: toGet ? undefined : upload,
    history: [...history, headOf(head)],
    trusted: request.trusted && stays,
  };
}

/** The step up from http to https on the default ports counts as staying. */
export function staysAtOrigin(from: string, to: URL): boolean {
  const origin = originOf(from);
  return origin === to.origin || (to.port === '' && origin === `http://${to.host}`);
}

/** The names of the headers that must not go to another origin. */
export function secretsAmong(headers: HeaderMap, { sameOrigin }: Settings): string[] {
  return sameOrigin ? Object.keys(headers).filter((name) => !isHarmless(name)) : ORIGIN_BOUND;
}

export function resolveLocation(location: string, base: string): URL {
  const escaped = escapeHighBytes(location);
  const url = !hasOverlongHost(escaped) && URL.canParse(escaped, base) ? new URL(escaped, base) : undefined;
  if (url?.protocol === 'http:' || url?.protocol === 'https:') return url;
  const problem = url ? 'is not an http or https URL' : 'is not a valid URL';
  throw new Failure('BAD_REDIRECT', `the redirect's Location ${problem}: ${printableUrl(escaped)}`);
}
