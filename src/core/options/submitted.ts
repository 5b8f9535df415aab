import { releaseStream } from '../../platform.js';
import type { Backend } from '../backend.js';
import type { Submission } from '../client/engine.js';
import { type Fault, messageOf } from '../errors.js';
import { isTagged } from '../shapes.js';
import type { RequestOptions } from '../types/request.js';
import { copyOptions, layerOver, type Options } from './layers.js';
import { copyInput, type Input, type ParsedRequest, readRequest } from './request.js';

/** The arguments of one request, read. With a `fault`, the settings are the defaults. */
export interface ReadSubmission {
  readonly given: string | object;
  readonly parsed: ParsedRequest;
  readonly fault: Fault | undefined;
}

export function readSubmission(
  input: unknown,
  options: unknown,
  { base, fixed, batchOptions }: Pick<Submission, 'base' | 'fixed' | 'batchOptions'>,
): ReadSubmission {
  let given: string | object | undefined;
  let copy: Input | undefined;
  try {
    const own = options === undefined ? undefined : copyOptions('options', options, base);
    copy = copyInput(input, base);
    given = batchOptions ? presentInBatch(input, copy, batchOptions) : presentRequest(input, copy, own);
    return { given, parsed: readRequest(copy, own, base, fixed), fault: undefined };
  } catch (error) {
    const required = Boolean((copy as Options | undefined)?.required ?? base.required);
    return {
      given: given ?? presentUnreadable(input, options ?? batchOptions),
      parsed: { href: '', settings: Object.assign(layerOver(base, base), { required }) },
      fault: { code: 'INVALID_REQUEST', message: messageOf(error), cause: error },
    };
  }
}

/**
 * What comes back as `request`: the caller's own object, unless options must be added to it. `copy` is what was read
 * of `input`. A lone string is wrapped only when someone asks.
 */
function presentRequest(input: unknown, copy: unknown, options: Options | undefined): string | object {
  const isObject = typeof input === 'object' && input !== null && !(input instanceof URL);
  if (options === undefined) return isObject || typeof input === 'string' ? input : { url: input };
  if (!isObject) return { url: input, ...options };
  return isTagged<Request>(input, 'Request')
    ? { url: input.url, ...options }
    : { ...(copy as object), ...options };
}

/** In a batch, the caller's own object keeps its identity, unless it needs the batch's context. */
function presentInBatch(input: unknown, copy: unknown, batch: Options): string | object {
  if (typeof input === 'string' || input instanceof URL) return presentRequest(input, copy, batch);
  const { context } = batch;
  const lacksContext = context !== undefined && (copy as RequestOptions | null)?.context === undefined;
  return presentRequest(input, copy, lacksContext ? { context } : undefined);
}

/** As much as can be shown of arguments that are of the wrong type, or that throw when they are read. */
function presentUnreadable(input: unknown, options: unknown): string | object {
  try {
    return presentRequest(input, input, options as Options | undefined);
  } catch {
    return { url: input };
  }
}

/** A request that could not be read still took over its streams. */
export function releaseStreamsOf(given: string | object, backend: Backend, error: Error | undefined): void {
  try {
    const { body } = given as RequestOptions;
    if (!(Symbol.toStringTag in Object(given))) releaseStream(body);
    backend.releaseSink(given as object, error);
  } catch {
    // A getter that throws has been reported as the request's fault.
  }
}
