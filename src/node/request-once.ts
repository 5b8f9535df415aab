import { messageOf } from '../core/errors.js';
import type { ClientOptions } from '../core/types/client-options.js';
import type { Outcome } from '../core/types/outcome.js';
import {
  RequestError,
  type RequestInput,
  type RequestOptions,
  type SubmittedRequest,
} from '../core/types/request.js';
import { emptyStats } from '../core/types/stats.js';
import { MultiClient } from './multi-client.js';
import { NODE_OPTIONS } from './options/readers.js';

/**
 * Sends one request on a client of its own, which is closed afterwards. It never rejects: a failure is in the
 * outcome's `error`. `options` may also hold client options, such as `lookup` or `http2`.
 */
export async function requestOnce<Context = unknown>(
  input: RequestInput<Context>,
  options?: RequestOptions<Context> & ClientOptions<Context>,
): Promise<Outcome<Context>> {
  let client: MultiClient<Context>;
  let own: RequestOptions<Context> | undefined = options;
  try {
    const entries = Object.entries(options ?? {});
    const forClient = entries.filter(([name]) => NODE_OPTIONS.client.has(name));
    client = new MultiClient(Object.fromEntries(forClient));
    if (forClient.length > 0)
      own = Object.fromEntries(entries.filter(([name]) => !NODE_OPTIONS.client.has(name)));
  } catch (cause) {
    const given = typeof input === 'string' || input instanceof URL ? { url: input } : input;
    const request = given as SubmittedRequest<Context>;
    const stats = emptyStats();
    const error = new RequestError(messageOf(cause), { code: 'INVALID_REQUEST', request, stats, cause });
    return { request, error, stats };
  }
  try {
    return await client.request(input, own);
  } catch (thrown) {
    const error = thrown as RequestError<Context>;
    return { request: error.request, error, stats: error.stats };
  } finally {
    await client.close();
  }
}
