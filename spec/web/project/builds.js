// The builds that the cases run on. Each is a function from a case to a function that makes its clients.
import { MultiClient } from 'multiclient';
import * as lite from 'multiclient/lite';

/** How to tell from a case's source that it uses a feature. */
const USES = {
  adaptive: /adaptive/,
  batches: /(?<!Promise)\.(all|allSettled|each)\(/,
  breaker: /breaker/,
  dedupe: /dedupe/,
  hedge: /hedgeAfter/,
  interceptors: /interceptors/,
  retry: /retry/,
  streams: /\.(stream|fetch|sse)\b/,
  tokens: /bearer/,
  uploadProgress: /onProgress/,
};

export const BUILDS = {
  full: () => (options) => new MultiClient(options),
  lite(test) {
    const features = Object.keys(USES).flatMap((name) => (USES[name].test(String(test)) ? lite[name] : []));
    return (options) => lite.createClient(options, features);
  },
};
