import { releaseStream } from '../body/streams.js';
import type { RequestOptions } from '../model/request.js';
import { isTagged } from '../model/shapes.js';

/** What comes back as `request`. A lone string is wrapped only when someone asks. */
export function presentRequest(input: unknown, options: unknown): string | object {
  const isObject = typeof input === 'object' && input !== null && !(input instanceof URL);
  if (options === undefined) return isObject || typeof input === 'string' ? input : { url: input };
  if (!isObject) return { url: input, ...options };
  return isTagged<Request>(input, 'Request') ? { url: input.url, ...options } : { ...input, ...options };
}

/** In a batch, the caller's own object keeps its identity, unless it needs the batch's context. */
export function presentInBatch(input: unknown, batch: RequestOptions): string | object {
  if (typeof input === 'string' || input instanceof URL) return presentRequest(input, batch);
  const { context } = batch;
  const lacksContext = context !== undefined && (input as RequestOptions | null)?.context === undefined;
  return presentRequest(input, lacksContext ? { context } : undefined);
}

/** A request that could not be read still took over its streams. */
export function releaseStreamsOf(given: string | object, error: Error | undefined): void {
  try {
    const { body, sink } = given as RequestOptions;
    if (!(Symbol.toStringTag in Object(given))) releaseStream(body);
    releaseStream(sink, error);
  } catch {
    // A getter that throws has been reported as the request's fault.
  }
}
