import type { HeadersInput, HeaderValue } from '../../kernel/messages/headers.js';
import type { HttpResponse } from '../../kernel/messages/response.js';
import type { Hook, RequestOptions } from '../../kernel/types/request.js';
import type { Bytes } from '../../platform.js';

/** What an interceptor sees of a request. Pass a changed copy to `next`. */
export interface InterceptedRequest<Context = unknown> {
  /** Absolute, with the query. */
  url: string;
  /** In upper case. */
  method: string;
  /** With lower-case names. Cookies, a token from a function and `accept-encoding` are added later. */
  headers: Record<string, HeaderValue>;
  /** The encoded bytes. Undefined if there are none, or they are streamed. */
  body: Bytes | undefined;
  /** The request's `context`. */
  context: Context;
  /** The option of that name, if it was given. */
  limitKey: string | undefined;
  /** The option of that name. */
  cost: number;
  /** The option of that name. */
  priority: number;
}

/** A response that an interceptor makes by itself. */
interface OwnResponse {
  status: number;
  headers?: HeadersInput | undefined;
  body?: string | ArrayBuffer | ArrayBufferView | null | undefined;
}

/**
 * Runs once for each request, around its retries and redirects. `next` sends the request, or a changed copy, and may
 * be called any number of times. Return its response, or one of your own.
 */
export type Interceptor<Context = unknown> = Hook<
  [
    request: InterceptedRequest<Context>,
    next: Hook<
      [request?: Partial<Omit<InterceptedRequest<Context>, 'body'>> & Pick<RequestOptions, 'body'>],
      Promise<HttpResponse>
    >,
  ],
  OwnResponse | Response | PromiseLike<OwnResponse | Response>
>;
