import type { CookieJarLike } from '../index.js';

export interface Cookie {
  readonly name: string;
  readonly value: string;
  readonly domain: string;
  readonly subdomains: boolean;
  readonly path: string;
  readonly secure: boolean;
  readonly expires: number;
}

/** Reads a Netscape cookie file, as curl and browsers' exporters write it. Of equal cookies, the last counts. Throws on any other text. */
export function readCookies(text: string): Cookie[] {
  const cookies = text.split(/\r\n?|\n/).flatMap((whole, index): Cookie | [] => {
    const line = whole.replace(/^(\xef\xbb\xbf)?(#HttpOnly_)?/, '');
    if (/^\s*(#|$)/.test(line)) return [];
    const [domain = '', subdomains, path = '', secure, expires, name, value = ''] = line.split('\t');
    if (name === undefined)
      throw new Error(`line ${index + 1} does not have the seven fields of a Netscape cookie file`);
    return {
      name,
      value,
      domain: domain.replace(/^\./, '').toLowerCase(),
      subdomains: subdomains?.toUpperCase() === 'TRUE',
      path,
      secure: secure?.toUpperCase() === 'TRUE',
      expires: Number(expires) * 1000 || Infinity,
    };
  });
  return [...new Map(cookies.map((cookie) => [keyOf(cookie), cookie])).values()];
}

/** A jar for one URL and its redirects. What one URL of a list sets must not reach the next by the luck of timing. */
export function jarOf(given: readonly Cookie[]): CookieJarLike {
  const received = new Map<string, Cookie>();
  return {
    getCookieString(url) {
      const { protocol, hostname, pathname } = new URL(url);
      const kept = received.size === 0 ? given : given.filter((cookie) => !received.has(keyOf(cookie)));
      return [...kept, ...received.values()]
        .filter((cookie) => isFor(cookie, hostname))
        .filter(({ path }) => pathname === path || pathname.startsWith(path.replace(/\/?$/, '/')))
        .filter(({ secure, expires }) => (!secure || protocol === 'https:') && expires > Date.now())
        .toSorted((a, b) => b.path.length - a.path.length)
        .map(({ name, value }) => `${name}=${value}`)
        .join('; ');
    },
    setCookie(header, url) {
      const from = new URL(url);
      const cookie = cookieOf(header, from);
      if (!cookie.name || !isFor(cookie, from.hostname)) return;
      const key = keyOf(cookie);
      received.delete(key);
      received.set(key, cookie);
    },
  };
}

/** A cookie replaces one with the same key. */
function keyOf({ name, domain, path }: Cookie): string {
  return `${name}\n${domain}\n${path}`;
}

function isFor({ domain, subdomains }: Cookie, hostname: string): boolean {
  return hostname === domain || (subdomains && domain.includes('.') && hostname.endsWith(`.${domain}`));
}

function cookieOf(header: string, { hostname, pathname }: URL): Cookie {
  const [[name = '', value = ''] = [], ...rest] = header
    .split(';')
    .map((part) => part.split(/=(.*)/s).map((text) => text.trim()));
  const attributes = new Map(rest.map(([key = '', text = '']) => [key.toLowerCase(), text]));
  const domain = attributes.get('domain')?.replace(/^\./, '').toLowerCase();
  const [maxAge = '', path = ''] = [attributes.get('max-age'), attributes.get('path')];
  const expires = /^-?\d+$/.test(maxAge)
    ? Date.now() + 1000 * Number(maxAge)
    : dateIn(attributes.get('expires') ?? '');
  return {
    name,
    value,
    domain: domain || hostname,
    subdomains: Boolean(domain),
    path: (path.startsWith('/') && path) || pathname.replace(/\/[^/]*$/, '') || '/',
    secure: attributes.has('secure'),
    expires: expires ?? Infinity,
  };
}

const MONTHS = 'jan feb mar apr may jun jul aug sep oct nov dec'.split(' ');

/** By RFC 6265, 5.1.1, which takes the parts in any order and always in UTC. */
function dateIn(text: string): number | undefined {
  const words = text.toLowerCase().split(/[^\da-z:]+/);
  const take = (pattern: RegExp): string[] | undefined => {
    const at = words.findIndex((word) => pattern.test(word));
    return at < 0 ? undefined : pattern.exec(words.splice(at, 1)[0]!)!.slice(1);
  };
  const [hour = NaN, minute = NaN, second = NaN] = take(/^(\d\d?):(\d\d?):(\d\d?)(?!\d)/)?.map(Number) ?? [];
  const day = Number(take(/^(\d\d?)(?!\d)/)?.[0]);
  const month = MONTHS.indexOf(take(new RegExp(`^(${MONTHS.join('|')})`))?.[0] ?? '');
  const written = Number(take(/^(\d{2,4})(?!\d)/)?.[0]);
  const year = written + (written < 70 ? 2000 : written < 100 ? 1900 : 0);
  const time = Date.UTC(year, month, day, hour, minute, second);
  return month >= 0 && year > 1600 && minute < 60 && second < 60 && new Date(time).getUTCDate() === day
    ? time
    : undefined;
}
