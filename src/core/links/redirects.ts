import { alreadySent } from '../../node/body/uploads.js';
import { Failure } from '../errors.js';
import { CREDENTIAL_HEADERS, type HeaderMap, isHarmless } from '../messages/headers.js';
import { escapeHighBytes } from '../messages/percent.js';
import { headOf, type ResponseHead } from '../messages/response.js';
import { authorizationOf, hrefOf, printableUrl, targetOf } from '../messages/url.js';
import type { Settings } from '../options/settings.js';
import type { Hop } from '../chain/outgoing.js';
import type { ExchangeContext, Policy } from '../chain/policy.js';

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
export const redirects: Policy = {
  appliesTo: ({ maxRedirects, refuseRedirects }) => maxRedirects > 0 || refuseRedirects,
  followUp: (head, context) =>
    isRedirect(head, context.handle.settings) ? { next: () => follow(head, context) } : undefined,
};

function isRedirect({ status, headers }: ResponseHead, { refuseRedirects }: Settings): boolean {
  return status >= 300 && STATUSES.has(status) && (refuseRedirects || Boolean(headers.location));
}

function follow(head: ResponseHead, { services, handle, stats, hop }: ExchangeContext): Hop {
  checkRedirectCount(hop.history.length, handle.settings);
  const next = nextHop(hop, head, handle.settings);
  stats.redirects = next.history.length;
  const { status, url: from } = head;
  services.reporter.emit('redirect', { request: handle.request, status, from, to: next.target.href });
  return next;
}

/** Throws a `Failure` unless one more may be followed. */
function checkRedirectCount(followed: number, { maxRedirects, refuseRedirects }: Settings): void {
  if (refuseRedirects) throw new Failure('TOO_MANY_REDIRECTS', "a redirect came (redirect: 'error')");
  if (followed >= maxRedirects) {
    throw new Failure('TOO_MANY_REDIRECTS', `more than ${maxRedirects} redirects (maxRedirects)`);
  }
}

/** The hop that a redirect asks for, by the Fetch standard's rules. Throws a `Failure` if there can be none. */
function nextHop(hop: Hop, head: ResponseHead, { sameOrigin }: Settings): Hop {
  const { status } = head;
  const url = resolveLocation(head.headers.location ?? '', hop.target.href);
  const target = targetOf(hrefOf(url));
  const toGet =
    status === 303 ? hop.method !== 'GET' && hop.method !== 'HEAD' : status < 303 && hop.method === 'POST';
  if (!toGet && hop.upload?.spent) throw alreadySent();

  const headers: HeaderMap = { ...hop.headers };
  if (toGet) for (const name of BODY_HEADERS) delete headers[name];
  const stays = target.origin === hop.target.origin;
  const upgrades = url.port === '' && target.secure && hop.target.origin === `http://${url.host}`;
  if (!stays && !upgrades) {
    const secrets = sameOrigin ? Object.keys(headers).filter((name) => !isHarmless(name)) : ORIGIN_BOUND;
    for (const name of secrets) delete headers[name];
  }
  // The hop's own href has no user info, so any here was put there by the server.
  const authorization = authorizationOf(url);
  if (authorization) headers.authorization = authorization;
  return {
    target,
    method: toGet ? 'GET' : hop.method,
    headers,
    upload: toGet ? undefined : hop.upload,
    history: [...hop.history, headOf(head)],
    trusted: hop.trusted && (stays || upgrades),
    socketPath: stays || upgrades ? hop.socketPath : undefined,
    resends: 0,
  };
}

export function resolveLocation(location: string, base: string): URL {
  const escaped = escapeHighBytes(location);
  const url = URL.canParse(escaped, base) ? new URL(escaped, base) : undefined;
  if (url?.protocol === 'http:' || url?.protocol === 'https:') return url;
  const problem = url ? 'is not an http or https URL' : 'is not a valid URL';
  throw new Failure('BAD_REDIRECT', `the redirect's Location ${problem}: ${printableUrl(escaped)}`);
}
