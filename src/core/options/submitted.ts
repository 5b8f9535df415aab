import { releaseStream } from '../../node/body/streams.js';
import type { RequestOptions } from '../types/request.js';
import { isTagged } from '../shapes.js';
import type { Options } from './layers.js';

/**
 * What comes back as `request`: the caller's own object, unless options must be added to it. `copy` is what was read
 * of `input`. A lone string is wrapped only when someone asks.
 */
export function presentRequest(input: unknown, copy: unknown, options: Options | undefined): string | object {
  const isObject = typeof input === 'object' && input !== null && !(input instanceof URL);
  if (options === undefined) return isObject || typeof input === 'string' ? input : { url: input };
  if (!isObject) return { url: input, ...options };
  return isTagged<Request>(input, 'Request')
    ? { url: input.url, ...options }
    : { ...(copy as object), ...options };
}

/** In a batch, the caller's own object keeps its identity, unless it needs the batch's context. */
export function presentInBatch(input: unknown, copy: unknown, batch: Options): string | object {
  if (typeof input === 'string' || input instanceof URL) return presentRequest(input, copy, batch);
  const { context } = batch;
  const lacksContext = context !== undefined && (copy as RequestOptions | null)?.context === undefined;
  return presentRequest(input, copy, lacksContext ? { context } : undefined);
}

/** As much as can be shown of arguments that are of the wrong type, or that throw when they are read. */
export function presentUnreadable(input: unknown, options: unknown): string | object {
  try {
    return presentRequest(input, input, options as Options | undefined);
  } catch {
    return { url: input };
  }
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
