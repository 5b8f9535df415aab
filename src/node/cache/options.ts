import type { Call } from '../../kernel/chain/call.js';
import type { Outgoing } from '../../kernel/chain/link.js';
import { Failure } from '../../kernel/errors.js';
import { checkFields, checkPositiveCount, checkText, refuse } from '../../kernel/options/checks.js';
import type { Settings } from '../../kernel/options/settings.js';
import { dropPromise, hasMethods } from '../../kernel/shapes.js';
import type { CacheOptions, CacheStore } from './types.js';

/** The `cache` option, checked. It is kept while the cache is turned off, for a nearer `cache: true`. */
export interface CacheSettings {
  readonly store: CacheStore | undefined;
  readonly maxSize: number;
  readonly partition: CacheOptions['partition'];
  readonly ttl: CacheOptions['ttl'];
  /** Makes a store one of the client's, so that writes count in it from now on. */
  readonly adopt: (store: CacheStore) => unknown;
}

export function readCache(settings: Settings, value: unknown): void {
  settings.usesCache = value !== false;
  if (typeof value === 'boolean') return;
  if (typeof value !== 'object') refuse('cache', 'true, false or { store, maxSize, partition, ttl }', value);
  const inherited = settings.cache;
  const {
    store = inherited.store,
    maxSize = inherited.maxSize,
    partition = inherited.partition,
    ttl = inherited.ttl,
  } = checkFields('cache', value, ['store', 'maxSize', 'partition', 'ttl']);
  if (store !== undefined && !hasMethods<CacheStore>(store, 'get', 'set', 'delete'))
    refuse('cache.store', 'an object with get, set and delete', store);
  if (
    partition !== undefined &&
    typeof partition !== 'function' &&
    (typeof partition !== 'string' || !partition)
  )
    refuse('cache.partition', 'a non-empty string or a function', partition);
  settings.cache = {
    store,
    maxSize: checkPositiveCount('cache.maxSize', maxSize),
    partition: partition as CacheSettings['partition'],
    ttl: typeof ttl === 'function' ? (ttl as CacheSettings['ttl']) : checkTtl('cache.ttl', ttl),
    adopt: inherited.adopt,
  };
  if (store) inherited.adopt(store);
}

/** JSON has no `Infinity`, and the longest `max-age` is as good. */
export function checkTtl(name: string, value: unknown): number | undefined {
  if (value === undefined) return undefined;
  return typeof value === 'number' && value >= 0
    ? Math.min(value, 2 ** 31 * 1000)
    : refuse(name, 'a number of milliseconds, 0 or more', value);
}

export function partitionOf({ settings }: Outgoing, { handle }: Call): string | undefined {
  const { partition = '' } = settings.cache;
  if (typeof partition !== 'function') return partition;
  try {
    const text: unknown = handle.runInAsyncScope(() => partition(handle.request));
    if (dropPromise(text)) throw new TypeError('it must not return a promise');
    return text === undefined ? text : checkText('what it returns', text);
  } catch (error) {
    throw Failure.from(error, 'HOOK_FAILED', 'cache.partition failed');
  }
}
