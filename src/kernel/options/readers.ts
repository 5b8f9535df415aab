import { ignore } from '../errors.js';
import type { Feature, OptionReaders, Platform } from '../feature.js';
import { TOKEN } from '../messages/headers.js';
import { hasMethods } from '../shapes.js';
import type { KernelClientOptions } from '../types/client-options.js';
import type { FetchLike, KernelDefaults, SignalLike } from '../types/options.js';
import type { KernelRequestOptions } from '../types/request.js';
import { jsonUpload, toUpload } from './body.js';
import {
  checkBoolean,
  checkCost,
  checkCount,
  checkFunction,
  checkLimit,
  checkPriority,
  checkText,
  checkTimeout,
  refuse,
} from './checks.js';
import { mergeHeaders } from './headers.js';
import type { Settings } from './settings.js';
import { readBase, readQuery } from './url.js';

export type Reader = (settings: Settings, value: unknown) => void;

const SHARED_READERS: Record<keyof KernelDefaults, Reader> = {
  timeout: (settings, value) => (settings.timeout = checkTimeout('timeout', value)),
  totalTimeout: (settings, value) => (settings.totalTimeout = checkTimeout('totalTimeout', value)),
  stallTimeout: (settings, value) => (settings.stallTimeout = checkTimeout('stallTimeout', value)),
  maxRedirects: (settings, value) => (settings.maxRedirects = checkCount('maxRedirects', value)),
  baseUrl: (settings, value) => setBase(settings, 'baseUrl', value),
  prefixUrl: (settings, value) => setBase(settings, 'prefixUrl', value),
  query: (settings, value) => (settings.query = readQuery(value)),
  context: ignore,
  fetch: (settings, value) =>
    (settings.fetch = value === false ? undefined : checkFunction<FetchLike>('fetch', value)),
  sameOrigin: (settings, value) => (settings.sameOrigin = checkBoolean('sameOrigin', value)),
  responseBody: (settings, value) =>
    (settings.responseBody =
      value === 'keep' || value === 'drop' || value === 'skip'
        ? value
        : refuse('responseBody', "'keep', 'drop' or 'skip'", value)),
  headers: mergeHeaders,
  maxResponseSize: (settings, value) => (settings.maxResponseSize = checkLimit('maxResponseSize', value)),
  failOnStatus: (settings, value) =>
    (settings.failOnStatus =
      typeof value === 'function' || typeof value === 'boolean'
        ? (value as Settings['failOnStatus'])
        : refuse('failOnStatus', 'true, false or a function', value)),
  signal: (settings, value) => (settings.signal = readSignal(value)),
  priority: (settings, value) => (settings.priority = checkPriority(value)),
  limitKey: (settings, value) => (settings.limitKey = checkText('limitKey', value)),
  cost: (settings, value) => (settings.cost = checkCost(value)),
  credentials: (settings, value) =>
    (settings.credentials =
      value === 'omit' || value === 'same-origin' || value === 'include'
        ? value
        : refuse('credentials', "'omit', 'same-origin' or 'include'", value)),
  onProgress: (settings, value) => (settings.onProgress = checkFunction('onProgress', value)),
};

function setBase(settings: Settings, name: string, value: unknown): void {
  settings.baseUrl = readBase(name, value).href;
  settings.isPrefix = name === 'prefixUrl';
}

export function readSignal(value: unknown, name = 'signal'): SignalLike | undefined {
  if (value === null) return undefined;
  return hasMethods<SignalLike>(value, 'addEventListener', 'removeEventListener') &&
    typeof value.aborted === 'boolean'
    ? value
    : refuse(name, 'an AbortSignal', value);
}

const REQUEST_READERS: Record<keyof KernelRequestOptions, Reader> = {
  method: (settings, value) => (settings.method = readMethod(value)),
  json: (settings, value) => (settings.upload = jsonUpload(value)),
  body: (settings, value) =>
    (settings.upload = value === null ? undefined : toUpload(value, settings.backend)),
  replaces: (settings, value) => (settings.replaces = value ?? undefined),
};

/** Every option, by where it may be given. */
export interface OptionTable {
  readonly request: ReadonlyMap<string, Reader>;
  /** Those of a request that may also be defaults. */
  readonly shared: ReadonlySet<string>;
  readonly client: ReadonlySet<string>;
}

const CLIENT_OPTIONS: (keyof KernelClientOptions)[] = [
  'maxConcurrency',
  'maxConcurrencyPerHost',
  'maxQueued',
  'maxQueuedPerHost',
  'rateLimit',
  'rateLimitPerHost',
  'debug',
];

/** The kernel's options with the features'. Of two that read the same option, the later does. */
export function optionTable(features: readonly Feature[]): OptionTable {
  const all: OptionReaders[] = [
    { client: CLIENT_OPTIONS, shared: SHARED_READERS, request: REQUEST_READERS },
    ...features.map(({ options = {} }) => options),
  ];
  return {
    request: new Map(all.flatMap(({ shared, request }) => Object.entries({ ...shared, ...request }))),
    shared: new Set(all.flatMap(({ shared = {} }) => Object.keys(shared))),
    client: new Set(all.flatMap(({ client = [] }) => client)),
  };
}

/** What one client's requests are read and sent by, beside their own options. */
export interface Backend extends Platform {
  readonly options: OptionTable;
  /** Throws a TypeError if options cannot be honoured together. */
  check(settings: Settings, base: Settings, isBatch?: boolean): void;
}

export function backendOf(platform: Platform, features: readonly Feature[]): Backend {
  const checks = features.flatMap(({ options }) => options?.check ?? []);
  return {
    ...platform,
    options: optionTable(features),
    check(settings, base, isBatch = false) {
      for (const check of checks) check(settings, base, isBatch);
    },
  };
}

function readMethod(value: unknown): string {
  if (typeof value !== 'string' || !TOKEN.test(value)) return refuse('method', 'an HTTP method', value);
  const method = value.toUpperCase();
  if (method === 'CONNECT')
    throw new TypeError('method cannot be CONNECT; use client.connect() for a tunnel');
  return method;
}
