import { pageUrl } from '../../platform.js';
import { originOf } from '../messages/url.js';
import { checkPairs, refuse } from './checks.js';
import type { Settings } from './settings.js';

/**
 * Stands for the page's origin where there is no page, as in a component that is rendered on a server. Only a `fetch`
 * of the program's own can send a request there, and it is given just the path.
 */
export const NO_PAGE = 'http://page.invalid/';

/** Pairs by name, as they go into a URL. A name whose value was left out has an empty one. */
export type Query = readonly (readonly [name: string, pair: string])[];

export function parseHttpUrl(name: string, value: unknown, base = pageUrl()): URL {
  if (typeof value !== 'string' && !(value instanceof URL)) return refuse(name, 'a string or a URL', value);
  let url: URL;
  try {
    url = new URL(value, base);
  } catch {
    // Node.js's error is left out: it carries the whole input, credentials included.
    const hint = name === 'url' && !base && !String(value).includes('://') ? ', and there is no baseUrl' : '';
    throw new TypeError(`${name} is not a valid absolute URL${hint}`);
  }
  const { protocol } = url;
  if (protocol !== 'http:' && protocol !== 'https:') {
    throw new TypeError(`${name} must start with http:// or https://`);
  }
  return url;
}

/** The `baseUrl` or `prefixUrl` option, which may be relative to `parent` or to the page. */
export function readBase(name: string, value: unknown, parent = pageUrl()): URL {
  const url = parseHttpUrl(name, value, parent ?? (/^\.*\/(?!\/)/.test(String(value)) ? NO_PAGE : undefined));
  if (name === 'prefixUrl' && (url.search || url.hash))
    throw new TypeError('prefixUrl cannot have a query or a fragment; use the query option');
  return url;
}

/** A path and a query that parsing would leave as they are. */
const PLAIN = /(?:\/(?!\.|%2e)[\w.~!$&()*+,;=:%-]*)+(?:\?[\w.~!$&()*+,;=:%/?-]*)?$/iy;
/** The latest origin that has been parsed, with its slash. */
let knownStart = 'http://localhost/';

export function noteParsed(href: string): void {
  if (!href.startsWith(knownStart) && !href.startsWith(NO_PAGE)) knownStart = `${originOf(href)}/`;
}

/** The href of a plain URL at that origin. Most are, and parsing is among the dearest steps of a request. */
export function plainHref(given: string, { baseUrl, isPrefix }: Settings): string | undefined {
  const isPath = given[0] === '/';
  if (isPath ? given[1] === '/' || !baseUrl?.startsWith(knownStart) : isPrefix) return undefined;
  const href = !isPath ? given : (isPrefix ? withSlash(baseUrl!) : knownStart).slice(0, -1) + given;
  PLAIN.lastIndex = knownStart.length - 1;
  return href.startsWith(knownStart) && PLAIN.test(href) ? href : undefined;
}

/** A request's URL under its `baseUrl` or `prefixUrl`. */
export function resolveUrl(given: unknown, { baseUrl, isPrefix, fetch }: Settings): URL {
  const url = isPrefix
    ? joinPrefix(given, baseUrl!)
    : parseHttpUrl(
        'url',
        given,
        baseUrl ?? pageUrl() ?? (fetch && /^\/(?!\/)/.test(String(given)) ? NO_PAGE : undefined),
      );
  if (!fetch && baseUrl?.startsWith(NO_PAGE) && url.href.startsWith(NO_PAGE))
    throw new TypeError(
      `${isPrefix ? 'prefixUrl' : 'baseUrl'} is relative, and there is no page here to resolve it against`,
    );
  return url;
}

function joinPrefix(given: unknown, prefix: string): URL {
  if (typeof given !== 'string' || /^\s*(https?:|[a-z][a-z\d+.-]*:\/\/)/i.test(given))
    throw new TypeError('url must be a path, and no absolute URL, since there is a prefixUrl');
  const folder = withSlash(prefix);
  const url = new URL(/^[^?#]/.test(given) ? folder + given.replace(/^\/+/, '') : prefix + given);
  if (!`${url.pathname}/`.startsWith(new URL(folder).pathname))
    throw new TypeError('url climbs out of prefixUrl');
  return url;
}

export function withSlash(prefix: string): string {
  return prefix.replace(/(?<!\/)\/*$/, '/');
}

export function readQuery(query: unknown): Query {
  if (typeof query === 'string')
    return query
      .replace(/^\?/, '')
      .split('&')
      .map((pair) => [[...new URLSearchParams(pair).keys()].join(), pair]);
  return checkPairs('query', query).map(([name, value]) => {
    const params = new URLSearchParams();
    for (const item of Array.isArray(value) ? (value as unknown[]) : [value]) {
      if (item === undefined || item === null) continue;
      const text = item instanceof Date ? (item.toJSON() as string | null) : item;
      if (!isScalar(text))
        refuse(`query.${name}`, 'a string, a number, a boolean, a valid Date or an array of them', item);
      params.append(name, String(text));
    }
    return [name, String(params)];
  });
}

/** Queries add up, and a nearer name wins. */
export function mergeQueries(farther: Query = [], nearer: Query = []): Query {
  return [...farther.filter(([name]) => !nearer.some(([other]) => other === name)), ...nearer];
}

/** The URL's own query is nearer than the defaults too. */
export function addQuery(url: URL, defaults: Query | undefined, own: Query | undefined): void {
  const pairs = mergeQueries(
    defaults?.filter(([name]) => !url.searchParams.has(name)),
    own,
  );
  const text = pairs.flatMap(([, pair]) => pair || []).join('&');
  if (text) url.search += (url.search ? '&' : '?') + text;
}

function isScalar(value: unknown): value is string | number | boolean | bigint {
  return ['string', 'number', 'boolean', 'bigint'].includes(typeof value);
}
