import type { Client } from './client.js';
import { messageOf } from './errors.js';
import type { Feature } from './feature.js';
import { optionTable } from './options/readers.js';
import type { Requester } from './requester.js';
import type { ClientOptions } from './types/client-options.js';
import type { Outcome } from './types/outcome.js';
import {
  RequestError,
  type RequestInput,
  type RequestOptions,
  type SubmittedRequest,
} from './types/request.js';
import { emptyStats } from './types/stats.js';

/** `requestOnce`, for a platform's features and client. */
export async function once<Context>(
  features: readonly Feature[],
  create: (options: object) => Client<Context> & Requester<Context>,
  input: RequestInput<Context>,
  options: (RequestOptions<Context> & ClientOptions<Context>) | undefined,
): Promise<Outcome<Context>> {
  const table = optionTable(features);
  let client: Client<Context> & Requester<Context>;
  let own: RequestOptions<Context> | undefined = options;
  try {
    const entries = Object.entries(options ?? {});
    const forClient = entries.filter(([name]) => table.client.has(name));
    client = create(Object.fromEntries(forClient));
    if (forClient.length > 0) own = Object.fromEntries(entries.filter(([name]) => !table.client.has(name)));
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
