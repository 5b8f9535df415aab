import type { Feature } from '../../kernel/feature.js';
import { scopeOf } from '../../kernel/requester.js';
import type { RequestInput, RequestOptions } from '../../kernel/types/request.js';
import { UnreadBodies } from '../unread/index.js';
import { askForRest, readEvents } from './events.js';
import { fetchWith } from './fetch.js';
import { HeadHandle } from './stream-handle.js';
import type { ServerSentEvent, StreamHandle } from './types.js';

export type { ResponseStream, StreamOwner } from './response-stream.js';
export type { ServerSentEvent, StreamHandle, StreamResult } from './types.js';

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

    /** A bound function with the signature of the WHATWG `fetch`, for SDKs that take one. `init.multiclient` holds request options for one call. */
    readonly fetch: (
      input: string | URL | Request,
      init?: RequestInit & {
        multiclient?:
          (Omit<RequestOptions<Context>, 'method' | 'body' | 'json' | 'failOnStatus'> & Only) | undefined;
      },
    ) => Promise<Response>;

    /**
     * The server-sent events of a response, for any method. The request is made when the loop begins, and leaving the loop
     * frees its connection. A status from 400 up throws. With `retry`, a GET that is cut goes on with `Last-Event-ID`.
     */
    sse<C extends Context = Context>(
      input: RequestInput<C, Only>,
      options?: RequestOptions<C> & Only,
    ): AsyncIterableIterator<ServerSentEvent>;
  }
}

declare global {
  interface RequestInit {
    /** Request options, for a `fetch` of multiclient. */
    multiclient?: object | undefined;
  }
}

/** `stream`, `fetch` and `sse`. */
export const streams: Feature<'streams'> = {
  name: 'streams',
  methods: {
    sse(this: object, input: unknown, options?: unknown): AsyncIterableIterator<ServerSentEvent> {
      return readEvents(scopeOf(this), input, options);
    },

    stream(this: object, input: unknown, options?: unknown): StreamHandle {
      const { kernel, base } = scopeOf(this);
      return new HeadHandle(kernel, base, input, options) as unknown as StreamHandle;
    },
  },
  functions: {
    fetch:
      ({ kernel, base }) =>
      (input: unknown, init?: RequestInit) =>
        fetchWith(kernel, base, input, init),
  },
  install: (kernel) => ({
    links: [['range', askForRest, ({ isPulled, retry }) => isPulled && retry]],
    close: () => void kernel.stateOf(UnreadBodies).demand(),
  }),
};
export { WebBody } from './web-body.js';
export { closeStream } from './response-stream.js';
