import type { Upload } from '../body/upload.js';
import type { BodyTarget } from '../body/writer.js';
import { Failure } from '../errors.js';
import type { HeaderMap, Spellings } from '../messages/headers.js';
import type { ReceivedResponse } from '../messages/response.js';
import { dropPromise } from '../shapes.js';
import type { FetchLike, SignalLike } from '../types/options.js';
import type { RequestDefaults, RequestOptions } from '../types/request.js';
import type { Backend } from './readers.js';
import type { ParsedRequest } from './request.js';
import type { Query } from './url.js';

/**
 * A request's options, checked and copied. "No limit" is `Infinity` throughout.
 * Features add their own. Settings are always flat copies with one shape, because reading many shapes is slow.
 */
export interface Settings {
  readonly backend: Backend;
  timeout: number;
  totalTimeout: number;
  connectTimeout: number;
  /** Undefined until set, because the default does not always limit the wait for a head. */
  stallTimeout: number | undefined;
  maxRedirects: number;
  baseUrl: string | undefined;
  /** Whether that is a `prefixUrl`. */
  isPrefix: boolean;
  /** The default one. A request's own is only in what it shows as `request`. */
  context: unknown;
  fetch: FetchLike | undefined;
  /** Undefined until set, because a browser follows redirects with credentials only if told to. */
  sameOrigin: boolean | undefined;
  /** The value of Authorization for the request's own origin, or what a feature makes that from. */
  auth: string | object | undefined;
  responseBody: NonNullable<RequestDefaults['responseBody']>;
  headers: HeaderMap;
  spellings: Spellings | undefined;
  /** Undefined until set, because the default depends on where the body goes. */
  maxResponseSize: number | undefined;
  failOnStatus: boolean | ((status: number) => unknown);
  signal: SignalLike | undefined;
  priority: number;
  limitKey: string | undefined;
  cost: number;
  /** Whether a link may send the request again, so that a transport should note where it has been. */
  mayRepeat: boolean;
  /** Whether a link may send it with another method than its own. */
  mayChangeMethod: boolean;
  /** The `cache` option, as far as every platform has it. */
  usesCache: boolean;
  credentials: RequestDefaults['credentials'];
  /** Set for a `client.fetch`: what a browser's own `fetch` is to be told. */
  fetchInit: RequestInit | undefined;
  /** The Fetch standard's `cache`. */
  cacheMode: Request['cache'];
  decompress: boolean;
  onProgress: RequestDefaults['onProgress'];
  method: string | undefined;
  query: Query | undefined;
  defaultQuery: Query | undefined;
  /** Whether the program has set or removed Accept. */
  hasAccept: boolean;
  /** Rejects with a `Failure` if the whole response is not what the caller has asked for. */
  checkBody: ((response: ReceivedResponse, settings: Settings) => Promise<unknown>) | undefined;
  upload: Upload | undefined;
  replaces: RequestOptions['replaces'];
  /** A WHATWG Request given as input. Its signal follows the caller's only while the Request is alive. */
  fetchRequest: Request | undefined;
  /** The Fetch standard's `redirect: 'error'`. */
  refuseRedirects: boolean;
  /** The caller has a time limit of their own: it is a `client.fetch` with a signal. */
  timedByCaller: boolean;
  /** Whether the caller reads the body at a pace of their own, and may leave it unread. */
  isPulled: boolean;
  /** Where the body goes, if not to memory. */
  targetOf: ((request: ParsedRequest) => BodyTarget) | undefined;
}

export const DEFAULT_STALL_TIMEOUT = 60_000;

/** `added` are the features' own. */
export function builtInSettings(backend: Backend, added: Partial<Settings>[]): Settings {
  const own: Partial<Settings> = {
    backend,
    timeout: Infinity,
    totalTimeout: Infinity,
    connectTimeout: 10_000,
    stallTimeout: undefined,
    maxRedirects: 20,
    baseUrl: undefined,
    isPrefix: false,
    context: undefined,
    fetch: undefined,
    sameOrigin: undefined,
    auth: undefined,
    responseBody: 'keep',
    headers: {},
    spellings: undefined,
    maxResponseSize: undefined,
    failOnStatus: false,
    signal: undefined,
    priority: 0,
    limitKey: undefined,
    cost: 1,
    mayRepeat: false,
    mayChangeMethod: false,
    usesCache: false,
    credentials: undefined,
    fetchInit: undefined,
    cacheMode: 'default',
    decompress: true,
    onProgress: undefined,
    method: undefined,
    query: undefined,
    defaultQuery: undefined,
    hasAccept: false,
    checkBody: undefined,
    upload: undefined,
    replaces: undefined,
    fetchRequest: undefined,
    refuseRedirects: false,
    timedByCaller: false,
    isPulled: false,
    targetOf: undefined,
  };
  const all = [own, ...added];
  // The shape is made in one step and from undefined, or V8 would make it a dictionary, and box its numbers in each copy.
  const shape = Object.fromEntries(all.flatMap(Object.keys).map((name) => [name, undefined]));
  return Object.assign(copySettings(shape as unknown as Settings), ...all) as Settings;
}

/** The one place that copies settings, so that all copies get the same hidden class. */
export function copySettings(settings: Settings): Settings {
  return { ...settings };
}

export function changeSettings(settings: Settings, changes: Partial<Settings>): Settings {
  return Object.assign(copySettings(settings), changes);
}

/** Whether `failOnStatus` has a response with this status fail. Throws a `Failure` if its function does. */
export function failsOn(status: number, { failOnStatus }: Settings): boolean {
  if (typeof failOnStatus === 'boolean') return failOnStatus && status >= 400;
  try {
    const verdict = failOnStatus(status);
    if (dropPromise(verdict)) throw new TypeError('it must not return a promise');
    return Boolean(verdict);
  } catch (error) {
    throw Failure.from(error, 'HOOK_FAILED', 'failOnStatus failed');
  }
}
