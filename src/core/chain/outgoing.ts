import type { AsyncResource } from 'node:async_hooks';
import { ACCEPT_ENCODING } from '../../node/decoding/codings.js';
import type { BodyTarget } from '../body/writer.js';
import type { ExchangeRequest } from '../../node/transport/exchange.js';
import { testDispatcher } from '../../node/transport/test-dispatcher.js';
import { Failure, messageOf } from '../errors.js';
import type { HeaderMap, Spellings } from '../messages/headers.js';
import { IDEMPOTENT_METHODS } from '../messages/methods.js';
import { isSocks, type ProxyServer } from '../../node/network/proxy.js';
import { type HttpResponse, NO_HISTORY, type ResponseHead } from '../messages/response.js';
import type { Payload, Upload } from '../body/upload.js';
import { hostOf, type Target, targetOf } from '../messages/url.js';
import { GUARD_WITH_PROXY } from '../../node/options/combinations.js';
import { methodOf, type ParsedRequest } from '../options/request.js';
import type { Settings } from '../options/settings.js';
import type { Token } from '../client/tokens.js';

/** What one exchange asks for: the request itself, or what redirects have made of it. */
export interface Hop {
  readonly target: Target;
  readonly method: string;
  readonly headers: HeaderMap;
  readonly upload: Upload | undefined;
  /** The redirects that led here. */
  readonly history: readonly ResponseHead[];
  /** Whether no redirect has left the request's own origin, but for the step up to https. */
  readonly trusted: boolean;
  readonly socketPath: string | undefined;
  /** How often a connection has lost it. After that, it takes no idle one. */
  readonly resends: number;
}

export function firstHop({ href, settings }: ParsedRequest): Hop {
  const { auth, upload, socketPath } = settings;
  const headers = typeof auth === 'string' ? { authorization: auth, ...settings.headers } : settings.headers;
  const method = methodOf(settings);
  return {
    target: targetOf(href),
    method,
    headers,
    upload,
    history: NO_HISTORY,
    trusted: true,
    socketPath,
    resends: 0,
  };
}

/** One exchange's request while the policies prepare it. */
export interface Draft {
  headers: HeaderMap;
  spellings: Spellings | undefined;
  readonly payload: Payload | undefined;
  /** The one that was put among the headers. */
  token?: Token | undefined;
  socketPath?: string | undefined;
  onHead?: ((head: HttpResponse) => void) | undefined;
}

export function draftOf(
  hop: Hop,
  settings: Settings,
  payload: Payload | undefined,
  bodyTarget: BodyTarget | undefined,
): Draft {
  return { headers: headersFor(hop, settings, payload, bodyTarget), spellings: settings.spellings, payload };
}

/** A new set of a hop's headers, with those that we add unless the caller set or removed them. */
function headersFor(
  hop: Hop,
  settings: Settings,
  payload: Payload | undefined,
  bodyTarget: BodyTarget | undefined,
): HeaderMap {
  // A range of compressed bytes cannot be decoded.
  const negotiate = settings.decompress && hop.headers.range === undefined && !bodyTarget?.wantsIdentity;
  const headers: HeaderMap = { 'accept-encoding': negotiate ? ACCEPT_ENCODING : undefined, ...hop.headers };
  if (bodyTarget) Object.assign(headers, bodyTarget.resumeHeaders(hop.target.href));
  const type = payload?.type;
  if (type === undefined) return headers;
  const boundary = /^multipart\/form-data(; boundary=.*)/.exec(type)?.[1];
  if (boundary) {
    // No form can be read without its own boundary, so of the caller's type only a multipart subtype is kept.
    const chosen = String(headers['content-type']).replace(/;\s*boundary=[^;]*/i, '');
    headers['content-type'] = /^multipart\//i.test(chosen) ? chosen + boundary : type;
  } else if (!('content-type' in headers)) {
    headers['content-type'] = type;
  }
  return headers;
}

/** The proxy for a target, if any. Throws a `Failure` if the environment names one that cannot be used. */
export function proxyFor(target: Target, settings: Settings): ProxyServer | undefined {
  if (settings.proxy !== undefined || !settings.envProxies) return settings.proxy || undefined;
  let proxy: ProxyServer | undefined;
  try {
    proxy = settings.envProxies.proxyFor(target);
  } catch (error) {
    throw new Failure('INVALID_REQUEST', `${messageOf(error)} (proxyFromEnv)`);
  }
  if (proxy && settings.allowAddress)
    throw new Failure('INVALID_REQUEST', `${GUARD_WITH_PROXY} (proxyFromEnv)`);
  return proxy;
}

export function exchangeRequest(
  { target, method, upload, socketPath: ownSocket, resends }: Hop,
  scope: AsyncResource & ParsedRequest,
  { headers, spellings, payload, socketPath = ownSocket }: Draft,
): ExchangeRequest {
  const { settings } = scope;
  let proxy = socketPath || testDispatcher() ? undefined : proxyFor(target, settings);
  const authorization = headers['proxy-authorization'];
  if (authorization !== undefined && (settings.proxy !== undefined || settings.envProxies)) {
    // It is for the proxy. Left among the headers, it would reach the server through a tunnel or a direct hop.
    headers['proxy-authorization'] = undefined;
    if (proxy && !isSocks(proxy)) proxy = { ...proxy, authorization: String(authorization) };
  }
  const { href, origin, path, secure } = target;
  const { tls, allowAddress, localAddress, connectTimeout } = settings;
  return {
    href,
    origin,
    path,
    secure,
    method,
    headers,
    spellings,
    scope,
    payload,
    proxy,
    tls,
    allowAddress,
    socketPath,
    localAddress,
    connectTimeout,
    fresh: resends > 0,
    resendable: IDEMPOTENT_METHODS.has(method) && upload?.replayable !== false,
  };
}

/** What the per-host limits count a request under. After a redirect to another origin, that is the new host. */
export function limitKeyOf({ href, settings }: ParsedRequest, hop?: Hop): string {
  return (hop?.trusted === false ? undefined : settings.limitKey) ?? hostOf(hop?.target.href ?? href);
}
