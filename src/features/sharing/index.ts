import type { Feature } from '../../kernel/feature.js';
import { SAFE_METHODS } from '../../kernel/messages/headers.js';
import { checkBoolean } from '../../kernel/options/checks.js';
import { methodOf } from '../../kernel/options/request.js';
import { Flights } from './flights.js';
import { isMerging, isRead, merge } from './merge.js';
import { noteWrite } from './writes.js';

declare module '../../kernel/types/request.js' {
  interface RequestDefaults<Context> {
    /** Equal GET or HEAD requests that overlap share one exchange. Default false, but true with a `cache`. */
    dedupe?: boolean | undefined;
  }
}

declare module '../../kernel/options/settings.js' {
  interface Settings {
    /** Undefined until set, because a cache turns it on. */
    dedupe: boolean | undefined;
  }
}

declare module '../../kernel/chain/link.js' {
  interface Outgoing {
    /** A cache has merged it already, or has found that it must not be. */
    readonly isPastMerging?: boolean;
  }
}

/** The `dedupe` option, and the order of reads and writes that it and a cache go by. */
export const dedupe: Feature<'dedupe'> = {
  name: 'dedupe',
  options: { shared: { dedupe: (settings, value) => (settings.dedupe = checkBoolean('dedupe', value)) } },
  install: (kernel) => ({
    defaults: { dedupe: undefined },
    links: [
      ['merge', noteWrite, (settings) => settings.mayChangeMethod || !SAFE_METHODS.has(methodOf(settings))],
      ['merge', merge, isMerging],
    ],
    mayAnswer: (settings) => (settings.usesCache || settings.dedupe) && isRead(methodOf(settings), settings),
    close: () => kernel.stateOf(Flights).close(),
  }),
};

export { isKeptInMemory } from './merge.js';
export { isMerging } from './merge.js';
export { mergeKeyOf } from './merge.js';
export { isRead } from './merge.js';
export { Copy } from './copies.js';
export { Flights } from './flights.js';
export { Writes } from './writes.js';
