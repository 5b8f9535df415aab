import type { Feature } from '../../kernel/feature.js';
import { checkArray, checkFunction } from '../../kernel/options/checks.js';
import { intercept } from './intercept.js';
import type { Interceptor } from './types.js';

export type { InterceptedRequest, Interceptor } from './types.js';

declare module '../../kernel/types/request.js' {
  interface RequestDefaults<Context> {
    /** They run first to last, and add up: the client's, each `extend`'s, then the request's. */
    interceptors?: readonly Interceptor<Context>[] | undefined;
  }
}

declare module '../../kernel/options/settings.js' {
  interface Settings {
    interceptors: readonly Interceptor[] | undefined;
  }
}

declare module '../../kernel/messages/response.js' {
  interface Sources {
    /** An interceptor has made it. */
    interceptor: true;
  }
}

/** The `interceptors` option. */
export const interceptors: Feature<'interceptors'> = {
  name: 'interceptors',
  options: {
    shared: {
      interceptors(settings, value) {
        const own = checkArray('interceptors', value).map((each) =>
          checkFunction<Interceptor>('each of interceptors', each),
        );
        if (own.length === 0) return;
        settings.interceptors = [...(settings.interceptors ?? []), ...own];
        settings.mayChangeMethod = true;
      },
    },
  },
  install: () => ({
    defaults: { interceptors: undefined },
    links: [['request', intercept, (settings) => settings.interceptors]],
    mayAnswer: (settings) => settings.interceptors,
  }),
};
