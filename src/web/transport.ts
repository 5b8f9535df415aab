import type { Call } from '../kernel/chain/call.js';
import type { Outgoing, Send } from '../kernel/chain/link.js';
import { receive } from '../kernel/chain/reception.js';
import { secretsAmong } from '../kernel/chain/redirects.js';
import { Failure, messageOf } from '../kernel/errors.js';
import { SAFE_METHODS } from '../kernel/messages/headers.js';
import { originOf } from '../kernel/messages/url.js';
import { needsFeature } from '../kernel/options/checks.js';
import { changeSettings } from '../kernel/options/settings.js';
import { ownSignals } from '../kernel/own-fetches.js';
import { DECODED_BY_FETCH, FetchExchange, type FetchRules, initOf, urlFor } from './fetch-exchange.js';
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
  let rules: FetchRules;
  const isLong = (given.payload?.length ?? 0) > SMALL_BODY;
  try {
    rules = rulesFor(given, call, isLong);
  } catch (error) {
    return Promise.reject(new Failure('INVALID_REQUEST', messageOf(error), error));
  }
  // `fetch` does not tell whether a long upload is moving, so the default `stallTimeout` must not end it.
  const request =
    isLong && !rules.showsUpload
      ? { ...given, settings: changeSettings(given.settings, { timedByCaller: true }) }
      : given;
  return receive(request, call, (reception) => new FetchExchange(request, reception, rules));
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
  const risk = isBrowser() ? redirectRefusal(request) : undefined;
  // At the page's own origin, the browser can be told to follow only the redirects that stay there.
  const staysHome = risk?.code === 'BAD_REDIRECT' && originOf(href) === globalThis.location?.origin;
  const refusal = staysHome ? undefined : risk;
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
    decodes: DECODED_BY_FETCH,
    startsAtOnce: true,
    showsUpload: upload !== undefined,
    async send(_request, own, onUpload, onActivity) {
      const { signal } = own;
      const send = async (changes: RequestInit): Promise<Response> => {
        const all = { ...init, body, signal, ...changes };
        const { fetch: given } = settings;
        if (given) return given(urlFor(href), all);
        ownSignals.add(signal);
        return fetch(href, all);
      };
      const response = await (upload?.(request, own, onUpload, onActivity) ??
        send(staysHome ? { mode: 'same-origin' } : {}).catch((error: unknown) =>
          // The error does not say whether a redirect caused it, but a read can be asked again.
          staysHome && !body && SAFE_METHODS.has(method)
            ? send({ redirect: 'manual' })
            : Promise.reject(error),
        ));
      const hasLeft = staysHome && response.redirected && originOf(response.url) !== originOf(href);
      if (risk && (response.type === 'opaqueredirect' || hasLeft)) throw risk;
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
