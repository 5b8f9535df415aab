import { codeOf } from '../errors.js';
import type { StreamResult } from '../types/outcome.js';
import type { RequestError } from '../types/request.js';
import { type FetchCall, readFetch } from '../options/fetch-init.js';
import type { Settings } from '../options/settings.js';
import type { Engine } from './engine.js';
import { toWebStream } from '../../node/body/fetch-body.js';
import { checkIntegrity } from './integrity.js';
import { StreamedRequest } from './streamed-request.js';

const NO_BODY = new Set([204, 205, 304]);

/** As it was at first, since a program may put `client.fetch` in its place. */
const builtInFetch = globalThis.fetch;

/** The WHATWG `fetch`, as a streamed request. */
export async function fetchWith(
  engine: Engine,
  base: Settings,
  input: unknown,
  init: RequestInit | null | undefined,
): Promise<Response> {
  const url =
    typeof input === 'string'
      ? input
      : input instanceof URL
        ? input.href
        : (input as Partial<Request> | null)?.url;
  if (/^(data|blob):/i.test(url ?? '')) return builtInFetch(input as Request, init ?? undefined);

  const call = readFetch(input, init ?? {});
  const result = await new Promise<StreamResult>((onHead, reject) => {
    const onFailure = (error: RequestError): void => reject(toFetchError(error, call.signal, 'fetch failed'));
    return new StreamedRequest(
      engine,
      call.input,
      call.options,
      { base, fixed: call.fixed },
      { onHead, onFailure },
    );
  });
  const response = toResponse(result, call);
  return call.integrity ? checkIntegrity(response, call.integrity) : response;
}

/** SDKs tell a failure of the network by the messages that Node.js's `fetch` gives it. */
function toFetchError(
  error: Error,
  signal: AbortSignal | undefined,
  message: 'fetch failed' | 'terminated',
): unknown {
  const code = codeOf(error);
  if (code === 'CANCELLED') return (signal?.aborted ? (signal.reason as unknown) : undefined) ?? error;
  return new TypeError(code === 'INVALID_REQUEST' ? error.message : message, { cause: error });
}

function toResponse({ response: head, body, stats }: StreamResult, { method, signal }: FetchCall): Response {
  const { status, statusText, url } = head;
  const failure = (): unknown => {
    if (body.errored) return toFetchError(body.errored, signal, 'terminated');
    // An abort counts until the body has been read, though all of it has arrived.
    return signal?.aborted ? signal.reason : undefined;
  };
  const hasBody = method !== 'HEAD' && !NO_BODY.has(status);
  if (!hasBody) body.resume();
  // The constructor refuses some statuses and reason phrases that servers do send.
  const response = new Response(hasBody ? toWebStream(body, failure) : null, {
    status: Math.min(status, 599),
  });
  const { headers } = response;
  for (const name in head.headers) {
    const value: string | string[] = head.headers[name] ?? [];
    if (typeof value === 'string') headers.append(name, value);
    else for (const item of value) headers.append(name, item);
  }
  return label(response, { status, statusText, url, redirected: stats.redirects > 0, type: 'basic' });
}

/** Sets what the `Response` constructor cannot, on clones too. */
function label(response: Response, fields: object): Response {
  const clone = (): Response => label(Response.prototype.clone.call(response), fields);
  for (const [name, value] of Object.entries<unknown>({ ...fields, clone })) {
    Object.defineProperty(response, name, { value, configurable: true });
  }
  return response;
}
