import { Identities } from '../../features/callers/index.js';
import { Writes } from '../../features/sharing/index.js';
import type { Feature } from '../../kernel/feature.js';
import { scopeOf } from '../../kernel/requester.js';
import { HttpCache } from './http-cache.js';
import { type CacheSettings, partitionOf, readCache } from './options.js';
import type { CacheControls, CacheOptions } from './types.js';

export type { CacheOptions, CacheStore } from './types.js';

declare module '../../kernel/types/request.js' {
  interface RequestDefaults<Context> {
    /** Keep responses for as long as their headers allow, as a browser does. Default false. */
    cache?: boolean | CacheOptions<Context> | undefined;
  }
}

declare module '../../kernel/options/settings.js' {
  interface Settings {
    cache: CacheSettings;
  }
}

declare module '../../kernel/client.js' {
  interface ClientMembers {
    /** Removes what the `cache` option has stored. */
    readonly cache: CacheControls;
  }
}

/** The `cache` option, and `client.cache`. */
export const cache: Feature<'cache'> = {
  name: 'cache',
  options: { shared: { cache: readCache } },
  clientMembers: {
    get cache(): CacheControls {
      return scopeOf(this).kernel.stateOf(HttpCache).controls;
    },
  },
  install(kernel) {
    const { defaults, link, onWrite } = kernel.stateOf(HttpCache);
    kernel.stateOf(Identities).partitionOf = partitionOf;
    kernel.stateOf(Writes).onWrite = onWrite;
    return { defaults: { cache: defaults }, links: [['cache', link, (settings) => settings.usesCache]] };
  },
};
export { type CacheControls } from './types.js';
export { readCache } from './options.js';
