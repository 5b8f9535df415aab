import type { Call } from '../kernel/chain/call.js';
import type { Outgoing, Send } from '../kernel/chain/link.js';
import { receive } from '../kernel/chain/reception.js';
import { secretsAmong } from '../kernel/chain/redirects.js';
import { Failure, messageOf } from '../kernel/errors.js';
import { originOf } from '../kernel/messages/url.js';
import { needsFeature } from '../kernel/options/checks.js';
import { changeSettings, type Settings } from '../kernel/options/settings.js';
import { ownSignals } from '../kernel/own-fetches.js';
import { DECODED_BY_FETCH, FetchExchange, type FetchRules } from './fetch-exchange.js';
import { isBrowser, toHeaders } from './options.js';

/** A smaller body leaves at once, so there is no progress to tell but its end. */
const SMALL_BODY = 64 * 1024;
const SHOW_REDIRECTS = 'the server redirected it, and a browser does not show a redirect';

/** Sends a long upload in a way that tells of its progress. Undefined if that is not wanted, or cannot be had. */
export type Uploader = (
  init: RequestInit & Pick<Request, 'method' | 'url' | 'headers'>,
  refusal: Failure | undefined,
  isRequired: boolean,
  call: Call,
) => FetchRules['send'] | undefined;

/** A client's, by `kernel.stateOf`. The feature `uploadProgress` puts itself here. */
export class Uploads {
  uploader: Uploader | undefined = undefined;
}

/** Carries an exchange on the platform's `fetch`. */
export const sendByFetch: Send = (given, call) => {
  // `fetch` does not tell whether a long upload is moving, so the default `stallTimeout` must not end it.
  const isLong = (given.payload?.length ?? 0) > SMALL_BODY;
  const request = isLong
    ? { ...given, settings: changeSettings(given.settings, { timedByCaller: true }) }
    : given;
  return receive(request, call, (reception) => {
    try {
      return new FetchExchange(request, reception, rulesFor(request, call, isLong));
    } catch (error) {
      throw new Failure('INVALID_REQUEST', messageOf(error), error);
    }
  });
};

/** Throws a TypeError if the browser cannot send the request as it is asked to. */
function rulesFor(request: Outgoing, call: Call, isLong: boolean): FetchRules {
  const { href, method, payload, settings } = request;
  const body =
    !payload || (payload.length === 0 && !(payload.data instanceof FormData))
      ? null
      : (payload.data as XMLHttpRequestBodyInit);
  // Only the browser knows a form's boundary.
  const own = body instanceof FormData ? { ...request.headers, 'content-type': undefined } : request.headers;
  const refusal = isBrowser() ? redirectRefusal(request) : undefined;
  const redirect = refusal || !isBrowser() ? 'manual' : 'follow';
  const init = { ...initOf(settings), method, headers: toHeaders(own, settings), redirect } as const;
  // This throws for what no browser sends, such as TRACE or a GET with a body.
  const { url } = new Request(href, { ...init, body: body && '' });
  const wantsProgress = (call.sender.audience ?? [call.handle]).some((each) => each.settings.onProgress);
  const { uploader } = call.kernel.stateOf(Uploads);
  if (isLong && wantsProgress && !uploader)
    throw new TypeError(needsFeature('onProgress for an upload', 'uploadProgress'));
  const upload = isLong ? uploader?.({ ...init, url }, refusal, wantsProgress, call) : undefined;

  return {
    httpVersion: '',
    decodes: globalThis.navigator?.userAgent === 'Cloudflare-Workers' ? /^(gzip|br)$/ : DECODED_BY_FETCH,
    startsAtOnce: true,
    async send(_request, own, onUpload, onActivity) {
      const { signal } = own;
      ownSignals.add(signal);
      const response = await (upload?.(request, own, onUpload, onActivity) ??
        fetch(href, { ...init, body, signal }));
      if (refusal && response.type === 'opaqueredirect') throw refusal;
      if (!upload && payload?.length) onUpload(payload.length, payload.length);
      // How many there were is hidden.
      if (response.redirected) Object.assign(call.stats, { redirects: 1, origin: originOf(response.url) });
      return response;
    },
    async *chunksOf(response) {
      // React Native's responses have no stream.
      if (!response.body) {
        yield new Uint8Array(await response.arrayBuffer());
        return;
      }
      // Safari cannot iterate over one.
      const reader = response.body.getReader();
      for (let step = await reader.read(); !step.done; step = await reader.read()) yield step.value;
    },
    failureOf: (error, hasHead) =>
      hasHead
        ? Failure.from(error, 'CONNECTION_LOST', 'the body could not be read to its end')
        : Failure.from(error, 'NETWORK_FAILED', 'the network failed, or CORS forbids the request'),
  };
}

/** What is said of the request by a `Request`, by options and by the `init` of a `fetch`. The last stands over the rest. */
function initOf({ fetchRequest, fetchInit, credentials, cacheMode }: Settings): RequestInit {
  const { mode, referrer, referrerPolicy, keepalive }: RequestInit = fetchRequest ?? {};
  const layers = [
    { mode: mode === 'navigate' ? undefined : mode, referrer, referrerPolicy, keepalive, credentials },
    { cache: cacheMode === 'default' ? undefined : cacheMode, ...fetchInit },
  ];
  return Object.fromEntries(
    layers.flatMap((layer) => Object.entries(layer)).filter(([, value]) => value !== undefined),
  );
}

/** The error for a redirect, if the browser must not follow one. */
function redirectRefusal({ headers, settings }: Outgoing): Failure | undefined {
  if (settings.refuseRedirects)
    return new Failure('TOO_MANY_REDIRECTS', "a redirect came (redirect: 'error')");
  if (settings.maxRedirects === 0)
    return new Failure('TOO_MANY_REDIRECTS', `${SHOW_REDIRECTS} (maxRedirects: 0)`);
  // A browser drops Authorization on its way to another origin, and no other header.
  const secret = secretsAmong(headers, settings).find(
    (name) => name !== 'authorization' && headers[name] !== undefined,
  );
  if (secret === undefined || settings.sameOrigin === false) return undefined;
  return new Failure(
    'BAD_REDIRECT',
    `the server redirected it, and the browser might take its ${secret} header to another origin; allow that with sameOrigin: false`,
  );
}
