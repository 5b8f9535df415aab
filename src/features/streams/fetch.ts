import { codeOf, ignore, rejectWithAwaiters } from '../../kernel/errors.js';
import type { Kernel } from '../../kernel/kernel.js';
import { passCharge } from '../../kernel/messages/response.js';
import type { Settings } from '../../kernel/options/settings.js';
import { ownSignals, sendingByFetch } from '../../kernel/own-fetches.js';
import type { RequestError } from '../../kernel/types/request.js';
import { readIntegrity, verify } from '../integrity/index.js';
import { type FetchCall, readFetch } from './fetch-init.js';
import type { ResponseStream } from './response-stream.js';
import { StreamedRequest } from './streamed-request.js';
import type { StreamResult } from './types.js';

const NO_BODY = new Set([204, 205, 304]);

/** As it was at first, since a program may put `client.fetch` in its place. */
const builtInFetch = /* @__PURE__ */ (() => globalThis.fetch)();

/** The WHATWG `fetch`, as a streamed request. */
export async function fetchWith(
  kernel: Kernel,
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
  if (/^(data|blob):/i.test(url ?? '') || (init?.signal && ownSignals.has(init.signal)))
    return builtInFetch(input as Request, init ?? undefined);

  const call = readFetch(input, init ?? {});
  // The global `fetch` has led back here, and the request would wait for itself.
  if (sendingByFetch.value === `${call.method} ${url}`)
    return builtInFetch(input as Request, init ?? undefined);
  const response = await new Promise<Response>((resolve, reject) => {
    const onHead = (result: StreamResult, stream: ResponseStream): void => {
      try {
        resolve(toResponse(result, stream, call));
      } catch (error) {
        reject(error);
      }
    };
    const onFailure = (error: RequestError): void =>
      rejectWithAwaiters(toFetchError(error, call.signal, 'fetch failed'), resolve, reject);
    new StreamedRequest(kernel, { onHead, onFailure }).submit(call.input, call.options, {
      base,
      fixed: call.fixed,
    });
  });
  const integrity = call.integrity ? readIntegrity(call.integrity) : undefined;
  if (!integrity) return response;
  await verify(integrity, [new Uint8Array(await response.clone().arrayBuffer())]).catch((cause: unknown) => {
    throw new TypeError('fetch failed', { cause });
  });
  return response;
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

function toResponse(
  { response: head, stats }: StreamResult,
  stream: ResponseStream,
  { method, signal }: FetchCall,
): Response {
  const { status, statusText, url } = head;
  const failure = (error: Error | undefined): unknown => {
    if (error) return toFetchError(error, signal, 'terminated');
    // An abort counts until the body has been read, though all of it has arrived.
    return signal?.aborted ? signal.reason : undefined;
  };
  const hasBody = method !== 'HEAD' && !NO_BODY.has(status);
  // A 205 may have a body all the same, and the request ends only when that has been read.
  if (status === 205) stream.toWeb(failure).pipeTo(new WritableStream()).catch(ignore);
  // The constructor refuses some statuses and reason phrases that servers do send.
  const response = new Response(hasBody ? stream.toWeb(failure) : null, {
    status: Math.min(status, 599),
  });
  const { headers } = response;
  passCharge(head, response);
  for (const name in head.headers) {
    const value: string | string[] = head.headers[name] ?? [];
    if (typeof value === 'string') headers.append(name, value);
    else for (const item of value) headers.append(name, item);
  }
  if (stream.hiddenFailure) {
    for (const name of ['arrayBuffer', 'blob', 'formData', 'json', 'text'] as const) {
      const read = response[name].bind(response);
      const value = (): Promise<unknown> =>
        read().catch((error: unknown) => Promise.reject(stream.hiddenFailure!() ?? error));
      Object.defineProperty(response, name, { value, configurable: true, writable: true });
    }
  }
  return label(response, {
    status,
    statusText,
    url,
    redirected: stats.redirects > 0 || head.history.length > 0,
    type: 'basic',
  });
}

/** Sets what the `Response` constructor cannot, on clones too. */
function label(response: Response, fields: object): Response {
  const clone = (): Response => {
    const copy = Response.prototype.clone.call(response);
    passCharge(response, copy);
    return label(copy, fields);
  };
  for (const [name, value] of Object.entries<unknown>({ ...fields, clone })) {
    Object.defineProperty(response, name, { value, configurable: true, writable: true });
  }
  return response;
}
