import type { Link } from '../../kernel/chain/link.js';
import { Failure } from '../../kernel/errors.js';
import type { HeaderMap } from '../../kernel/messages/headers.js';
import { readHeaders } from '../../kernel/options/headers.js';
import type { CookieJarLike } from '../options/types.js';

/** The `cookieJar` option: read before each exchange, and written after it. */
export const cookies: Link = async (request, next, call) => {
  const { settings, href, headers } = request;
  const jar = settings.cookieJar!;
  const stored = await call.wait(readJar(jar, href));
  const all = stored ? withCookies(headers, stored) : headers;
  const incoming = await next({ ...request, headers: all, cookies: stored }, call);
  const lines = incoming.response.headers['set-cookie'];
  if (lines) await call.wait(storeCookies(jar, href, lines));
  return incoming;
};

export async function readJar(jar: CookieJarLike, href: string): Promise<string> {
  try {
    return (await jar.getCookieString(href)) || '';
  } catch (error) {
    throw unreadable(error);
  }
}

function unreadable(error: unknown): Failure {
  return Failure.from(error, 'HOOK_FAILED', 'cookieJar could not be read');
}

// A cookie is kept as one character per byte. A jar trims 0xA0 off a name or value as if it were a space, but in
// UTF-8 it is the last byte of characters such as "à". There, a character for private use stands in for it.
const TRIMMABLE = /\xa0(?=[ \t]*(?:[;=]|$))|(?<=(?:^|=)[ \t]?)\xa0/g;
const STAND_IN = '\uf7a0';

/** A request's headers with the jar's cookies after the caller's own. */
function withCookies(headers: HeaderMap, stored: string): HeaderMap {
  try {
    // Cookies from a server hold one character per byte and go back so. Wider text was put in by the caller.
    const encoded = stored
      .replaceAll(STAND_IN, '\xa0')
      .replaceAll(/[^;]+/g, (pair) =>
        /[\u0100-\uffff]/.test(pair) ? Buffer.from(pair).toString('latin1') : pair,
      );
    return { ...headers, ...readHeaders({ cookie: [headers.cookie ?? [], encoded].flat().join('; ') }) };
  } catch (error) {
    throw unreadable(error);
  }
}

/** A cookie that the jar rejects, such as one for another domain, is dropped as a browser would drop it. */
async function storeCookies(jar: CookieJarLike, url: string, lines: string[]): Promise<void> {
  try {
    for (const line of lines)
      await jar.setCookie(line.replaceAll(TRIMMABLE, STAND_IN), url, { ignoreError: true });
  } catch (error) {
    throw Failure.from(error, 'HOOK_FAILED', 'cookieJar could not be written');
  }
}
