import type { CookieJarLike } from '../index.js';

/** The cookies of a Netscape cookie file, as curl and browsers' exporters write it. Throws on any other text. */
export function jarOf(text: string): CookieJarLike {
  const cookies = text.split(/\r\n?|\n/).flatMap((whole, index) => {
    const line = whole.replace(/^(\xef\xbb\xbf)?(#HttpOnly_)?/, '');
    if (/^\s*(#|$)/.test(line)) return [];
    const [domain = '', subdomains, path = '', secure, expires, name, value = ''] = line.split('\t');
    if (name === undefined)
      throw new Error(`line ${index + 1} does not have the seven fields of a Netscape cookie file`);
    return {
      domain: domain.replace(/^\./, '').toLowerCase(),
      subdomains: subdomains?.toUpperCase() === 'TRUE',
      path,
      secure: secure?.toUpperCase() === 'TRUE',
      expires: Number(expires) * 1000 || Infinity,
      pair: `${name}=${value}`,
    };
  });
  cookies.sort((a, b) => b.path.length - a.path.length);

  return {
    getCookieString(url) {
      const { protocol, hostname, pathname } = new URL(url);
      return cookies
        .filter(
          ({ domain, subdomains }) => hostname === domain || (subdomains && hostname.endsWith(`.${domain}`)),
        )
        .filter(({ path }) => pathname === path || pathname.startsWith(path.replace(/\/?$/, '/')))
        .filter(({ secure, expires }) => (!secure || protocol === 'https:') && expires > Date.now())
        .map(({ pair }) => pair)
        .join('; ');
    },
    // What one URL of a list sets must not change what the next is sent, by the luck of timing.
    setCookie() {},
  };
}
