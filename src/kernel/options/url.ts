import { pageUrl } from '../../platform.js';
import { checkPairs, refuse } from './checks.js';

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

/** The `query` option as text to append to a URL's own query. */
export function readQuery(query: unknown): string {
  if (typeof query === 'string') return query.replace(/^\?/, '');
  const params = new URLSearchParams();
  for (const [name, value] of checkPairs('query', query)) {
    for (const item of Array.isArray(value) ? (value as unknown[]) : [value]) {
      if (item === undefined || item === null) continue;
      if (!isScalar(item)) refuse(`query.${name}`, 'a string, a number, a boolean or an array of them', item);
      params.append(name, String(item));
    }
  }
  return params.toString();
}

function isScalar(value: unknown): value is string | number | boolean | bigint {
  return ['string', 'number', 'boolean', 'bigint'].includes(typeof value);
}
