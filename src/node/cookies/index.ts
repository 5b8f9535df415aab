import { Identities } from '../../features/callers/index.js';
import type { Link } from '../../kernel/chain/link.js';
import { Failure } from '../../kernel/errors.js';
import type { Feature } from '../../kernel/feature.js';
import type { HeaderMap } from '../../kernel/messages/headers.js';
import { refuse } from '../../kernel/options/checks.js';
import { readHeaders } from '../../kernel/options/headers.js';
import { hasMethods } from '../../kernel/shapes.js';

declare module '../../kernel/types/request.js' {
  interface RequestDefaults<Context> {
    /** A tough-cookie `CookieJar`, read and written on every hop. `false` turns the client's off. */
    cookieJar?: CookieJarLike | false | undefined;
  }
}

declare module '../../kernel/options/settings.js' {
  interface Settings {
    cookieJar: CookieJarLike | undefined;
  }
}

/** The part of a tough-cookie `CookieJar` that the client uses. */
export interface CookieJarLike {
  getCookieString(url: string): Promise<string> | string;
  setCookie(cookie: string, url: string, options: { ignoreError: boolean }): unknown;
}

/** The `cookieJar` option. */
export const cookies: Feature<'cookies'> = {
  name: 'cookies',
  options: { shared: { cookieJar: (settings, value) => (settings.cookieJar = checkJar(value)) } },
  install(kernel) {
    const identities = kernel.stateOf(Identities);
    identities.jarOf = ({ settings }) => settings.cookieJar;
    identities.cookiesOf = ({ settings: { cookieJar }, href }) => cookieJar && readJar(cookieJar, href);
    return {
      defaults: { cookieJar: undefined },
      links: [['credentials', useJar, (settings) => settings.cookieJar]],
    };
  },
};

function checkJar(value: unknown): CookieJarLike | undefined {
  if (value === false) return undefined;
  return hasMethods<CookieJarLike>(value, 'getCookieString', 'setCookie')
    ? value
    : refuse('cookieJar', 'a tough-cookie CookieJar or false', value);
}

/** Reads the jar before each exchange, and writes to it afterwards. */
const useJar: Link = async (request, next, call) => {
  const { settings, href, headers } = request;
  const jar = settings.cookieJar!;
  const stored = await call.wait(readJar(jar, href));
  const all = stored ? withCookies(headers, stored) : headers;
  const incoming = await next({ ...request, headers: all, cookies: stored }, call);
  const lines = incoming.response.headers['set-cookie'];
  if (lines) await call.wait(storeCookies(jar, href, lines));
  return incoming;
};

async function readJar(jar: CookieJarLike, href: string): Promise<string> {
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
