import type { Call } from '../../core/chain/call.js';
import { credentialsOf, idOf } from '../../core/chain/identity.js';
import type { Incoming } from '../../core/chain/link.js';
import type { Outgoing } from '../../core/chain/outgoing.js';
import { Failure } from '../../core/errors.js';
import { checkText } from '../../core/options/checks.js';
import { dropPromise } from '../../core/shapes.js';
import { wayOf } from '../identity.js';

/** Who is calling, beyond what the request shows when it reaches the cache. */
export interface Caller {
  readonly partition: string;
  /** Undefined while a token is yet to be fetched. */
  readonly token: string | undefined;
  readonly cookies: string;
}

/** Empty if none is needed. Undefined if it cannot be told whose request this is. */
export function partitionOf({ settings }: Outgoing, { handle }: Call): string | undefined {
  const partition = settings.cache?.partition;
  if (typeof partition !== 'function') return partition ?? (settings.beforeSend ? undefined : '');
  try {
    const text: unknown = handle.runInAsyncScope(() => partition(handle.request));
    if (dropPromise(text)) throw new TypeError('it must not return a promise');
    return text === undefined ? text : checkText('what it returns', text);
  } catch (error) {
    throw Failure.from(error, 'HOOK_FAILED', 'cache.partition failed');
  }
}

export function currentToken(request: Outgoing, { services }: Call): string | undefined {
  const source = services.tokens.sourceFor(request.settings, request);
  return source ? (source.isValid ? source.latest?.header : undefined) : '';
}

/** The token and cookies may have changed while the request waited, and a response belongs to those that were sent. */
export function callerAsSent(partition: string, { request }: Incoming): Caller {
  return { partition, token: request.token?.header ?? '', cookies: request.cookies ?? '' };
}

/** One caller's key for a URL. It is part of the stored format. */
export function keyOf(
  href: string,
  request: Outgoing,
  { partition, token, cookies }: Caller,
  call: Call,
): string {
  const { headers, settings } = request;
  // A dispatcher may add credentials unseen, so what came through it is for its client alone.
  const client = settings.hasDispatcher ? idOf(call.services) : '';
  const who = [partition, token, cookies, credentialsOf(request), wayOf(request), client];
  return JSON.stringify([href, headers.host ?? '', ...who]);
}

/** What the request has in the headers that a response varies by. `coding` is that response's Content-Encoding. */
export function variantOf({ headers, settings }: Outgoing, names: readonly string[], coding = ''): string {
  if (names.length === 0) return '';
  // Only some versions of Node.js take zstd. They share every other entry with the rest.
  const ours = /zstd/i.test(coding) ? settings.backend.acceptEncoding : 'gzip, deflate, br';
  const values = names.map((name) => {
    const isOurs = name === 'accept-encoding' && !(name in headers) && settings.decompress && !headers.range;
    const value = isOurs ? ours : Object.hasOwn(headers, name) ? headers[name] : undefined;
    const text = Array.isArray(value) ? value.join(', ') : value;
    // These are lists in which neither case nor space means anything.
    return /^accept-(language|encoding)$/.test(name) ? text?.replaceAll(/\s/g, '').toLowerCase() : text;
  });
  return JSON.stringify(values);
}
