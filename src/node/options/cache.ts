import { checkFields, checkPositiveCount, refuse } from '../../core/options/checks.js';
import type { Settings } from '../../core/options/settings.js';
import { hasMethods } from '../../core/shapes.js';
import type { CacheOptions, CacheStore } from './types.js';

/** The `cache` option, checked. It is kept while the cache is turned off, for a nearer `cache: true`. */
export interface CacheSettings {
  readonly store: CacheStore | undefined;
  readonly maxSize: number;
  readonly partition: CacheOptions['partition'];
}

const DEFAULTS: CacheSettings = { store: undefined, maxSize: 64 * 1024 * 1024, partition: undefined };

export function readCache(settings: Settings, value: unknown): void {
  settings.usesCache = value !== false;
  if (value === false) return;
  const inherited = (settings.cache ??= DEFAULTS);
  if (value === true) return;
  if (typeof value !== 'object') refuse('cache', 'true, false or { store, maxSize, partition }', value);
  const {
    store = inherited.store,
    maxSize = inherited.maxSize,
    partition = inherited.partition,
  } = checkFields('cache', value, ['store', 'maxSize', 'partition']);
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
  };
}
