import { once } from '../kernel/once.js';
import type { ClientOptions } from '../kernel/types/client-options.js';
import type { Outcome } from '../kernel/types/outcome.js';
import type { RequestInput, RequestOptions } from '../kernel/types/request.js';
import { MultiClient } from './multi-client.js';
import { NODE_FEATURES } from './parts.js';

/**
 * Sends one request on a client of its own, which is closed afterwards. It never rejects: a failure is in the
 * outcome's `error`. `options` may also hold client options, such as `lookup` or `http2`.
 */
export function requestOnce<Context = unknown>(
  input: RequestInput<Context>,
  options?: RequestOptions<Context> & ClientOptions<Context>,
): Promise<Outcome<Context>> {
  return once(NODE_FEATURES, (own) => new MultiClient<Context>(own), input, options);
}
