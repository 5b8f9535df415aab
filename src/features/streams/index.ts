import type { Feature } from '../../kernel/feature.js';
import { scopeOf } from '../../kernel/requester.js';
import type { RequestInput, RequestOptions } from '../../kernel/types/request.js';
import { UnreadBodies } from '../unread/index.js';
import { fetchWith } from './fetch.js';
import { HeadHandle } from './stream-handle.js';
import type { StreamHandle } from './types.js';

export type { ResponseStream, StreamOwner } from './response-stream.js';
export type { StreamHandle, StreamResult } from './types.js';

declare module '../../kernel/requester.js' {
  interface Requester<Context, Only> {
    /**
     * Submits a request whose body is read as it comes. The promise resolves at the final response's head, after any
     * redirects and retries. Read the body to its end, or destroy it.
     */
    stream<C extends Context = Context>(
      input: RequestInput<C, Only>,
      options?: RequestOptions<C> & Only,
    ): StreamHandle<C>;

    /** A bound function with the signature of the WHATWG `fetch`, for SDKs that take one. */
    readonly fetch: (input: string | URL | Request, init?: RequestInit) => Promise<Response>;
  }
}

/** `stream` and `fetch`. */
export const streams: Feature<'streams'> = {
  name: 'streams',
  methods: {
    stream(this: object, input: unknown, options?: unknown): StreamHandle {
      const { kernel, base } = scopeOf(this);
      return new HeadHandle(kernel, base, input, options);
    },
  },
  functions: {
    fetch:
      ({ kernel, base }) =>
      (input: unknown, init?: RequestInit) =>
        fetchWith(kernel, base, input, init),
  },
  install: (kernel) => ({ close: () => void kernel.stateOf(UnreadBodies).demand() }),
};
export { WebBody } from './web-body.js';
