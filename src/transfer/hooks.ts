import { Failure } from '../model/errors.js';
import { type HeaderMap, omitHeaders } from '../model/headers.js';
import type { CookieJarLike } from '../model/options.js';
import type { OutgoingRequest } from '../model/request.js';
import { readHeaders } from '../options/headers.js';
import type { Settings } from '../options/settings.js';
import type { Hop } from './hop.js';

// The caller's code that runs around an exchange. Each function rejects with a `Failure`.

/** A hop's headers with the jar's cookies after the caller's own. */
export async function withCookies(jar: CookieJarLike, hop: Hop, headers: HeaderMap): Promise<HeaderMap> {
  try {
    const stored = await jar.getCookieString(hop.target.href);
    if (!stored) return headers;
    // Cookies from a server hold one character per byte and go back so. Wider text was put in by the caller.
    const encoded = stored.replaceAll(/[^;]+/g, (pair) =>
      /[\u0100-\uffff]/.test(pair) ? Buffer.from(pair).toString('latin1') : pair,
    );
    return { ...headers, ...readHeaders({ cookie: [headers.cookie ?? [], encoded].flat().join('; ') }) };
  } catch (error) {
    throw Failure.from(error, 'HOOK_FAILED', 'cookieJar could not be read');
  }
}

/** A cookie that the jar rejects, such as one for another domain, is dropped as a browser would drop it. */
export async function storeCookies(jar: CookieJarLike, url: string, cookies: string[]): Promise<void> {
  try {
    for (const cookie of cookies) await jar.setCookie(cookie, url, { ignoreError: true });
  } catch (error) {
    throw Failure.from(error, 'HOOK_FAILED', 'cookieJar could not be written');
  }
}

export async function runBeforeSend(
  beforeSend: NonNullable<Settings['beforeSend']>,
  hop: Hop,
  headers: HeaderMap,
): Promise<HeaderMap> {
  const outgoing: OutgoingRequest = {
    url: hop.target.href,
    method: hop.method,
    headers: structuredClone(omitHeaders(headers)),
  };
  try {
    await beforeSend(outgoing);
    return readHeaders(outgoing.headers);
  } catch (error) {
    throw Failure.from(error, 'HOOK_FAILED', 'beforeSend failed');
  }
}
