import type { Feature } from '../../kernel/feature.js';
import { readRetry } from './policy.js';
import { tryAgain } from './retry.js';
import type { RetryEvent, RetryOptions } from './types.js';

declare module '../../kernel/types/request.js' {
  interface RequestDefaults<Context> {
    /** How many times to try again, or the rules for it. Off by default. */
    retry?: number | RetryOptions<Context> | false | undefined;
  }
}

declare module '../../kernel/types/outcome.js' {
  interface ClientEvents<Context> {
    /** An attempt failed, and another will follow. */
    retry: [event: RetryEvent<Context>];
  }
}

export type { FailedAttempt, RetryEvent, RetryOptions } from './types.js';

/** The `retry` option. */
export const retry: Feature<'retry'> = {
  name: 'retry',
  options: {
    shared: {
      retry(settings, value) {
        settings.retry = readRetry(value);
        settings.mayRepeat ||= settings.retry !== undefined;
      },
    },
  },
  install: () => ({
    defaults: { retry: undefined },
    links: [['attempt', tryAgain, (settings) => settings.retry]],
  }),
};
export { type RetryPolicy } from './policy.js';
export { readRetry } from './policy.js';
