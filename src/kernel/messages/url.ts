import { encodeText } from '../../platform.js';

// Inside, a URL is an "href": the normalised text of an http(s) URL without user info or fragment.
// One string is the smallest form for a queued request, and its parts can be sliced out without parsing.

/** A name has at most 253 characters, and each may be written as four percent escapes. */
const LONGEST_HOST = 4096;

/** Requests to one origin come in runs. They then share its strings, which spares hashing them anew for each map. */
let latest = { start: '/', origin: '', host: '' };

function partsOf(href: string): typeof latest {
  if (href.startsWith(latest.start)) return latest;
  const end = href.indexOf('/', 'https://'.length);
  const parts = {
    start: href.slice(0, end + 1),
    origin: href.slice(0, end),
    host: href.slice(href.indexOf('/') + 2, end),
  };
  // A request that could not be read has no href.
  return end < 0 ? parts : (latest = parts);
}

export function originOf(href: string): string {
  return partsOf(href).origin;
}

/** `URL.host`: what per-host limits count by. */
export function hostOf(href: string): string {
  return partsOf(href).host;
}

export function hrefOf(url: URL): string {
  const { href } = url;
  if (!href.includes('@') && !href.includes('#')) return href;
  const bare = new URL(href);
  bare.username = bare.password = bare.hash = '';
  return bare.href;
}

/** The Basic credentials in a URL's user info. */
export function authorizationOf({ username, password }: URL): string | undefined {
  if (!username && !password) return undefined;
  return `Basic ${btoa(unescapeBytes(`${username}:${password}`))}`;
}

/**
 * Whether a URL or a reference names a host that is far too long to exist. Ask before parsing another's text, because
 * `URL` takes quadratic time over a host that is not ASCII.
 */
export function hasOverlongHost(text: string): boolean {
  if (text.length <= LONGEST_HOST) return false;
  const bare = text.replaceAll(/[\t\n\r]/g, '').trimStart();
  const authority = /^(?:[a-z][a-z\d+.-]*:|[/\\]{2})[/\\]*([^/\\?#]*)/i.exec(bare)?.[1] ?? '';
  return authority.length - authority.lastIndexOf('@') - 1 > LONGEST_HOST;
}

/** A URL as messages and the debug log may show it: no user info, query or control codes. Takes any text. */
export function printableUrl(text: string): string {
  const valid = /^https?:\/\//i.test(text) && !hasOverlongHost(text) && URL.canParse(text);
  const bare = valid ? hrefOf(new URL(text)) : withoutUserInfo(text);
  const shown = bare.replace(/[?#].*/s, '').replaceAll(/\p{Cc}/gu, '\ufffd');
  return shown.length > 300 ? `${shown.slice(0, 300)}…` : shown;
}

/** In text that is no http URL, a password may hold any delimiter, and a query may hold an @. */
function withoutUserInfo(text: string): string {
  const at = text.lastIndexOf('@');
  if (at < 0 || /^\/(?!\/)/.test(text)) return text;
  const scheme = /^[a-z][\w+.-]*:\/\//i.exec(text)?.[0] ?? '';
  return scheme + (/[?#]/.test(text.slice(0, at)) ? '…' : text.slice(at + 1));
}

/** Text as UTF-8, with one character for each byte. */
export function toByteString(text: string): string {
  return Array.from(encodeText(text), (byte) => String.fromCharCode(byte)).join('');
}

/** Decodes percent escapes once, to one character for each byte. A `%` that starts no escape stands for itself. */
export function unescapeBytes(text: string): string {
  return toByteString(text).replaceAll(/%([\da-f]{2})/gi, (_, hex: string) =>
    String.fromCharCode(Number.parseInt(hex, 16)),
  );
}

/** Escapes the bytes above ASCII in a header value, which arrives as one character per byte. */
export function escapeHighBytes(latin1: string): string {
  return latin1.replaceAll(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`);
}
