import { abortError, onAbort } from './abort.js';
import { ApiError } from './api-error.js';
import { callHandler } from './handlers.js';
import type { CallOptions } from './options.js';

/** One call in this process, given up as a remote one would be. Rejects with an `ApiError`. */
export function callLocally(
  handlers: Record<string, unknown>,
  name: string,
  payload: unknown,
  { signal, timeout }: CallOptions,
): Promise<unknown> {
  return new Promise((resolve, reject) => {
    if (signal?.aborted) throw abortError(signal);
    const end = (settle: (value: unknown) => void, value: unknown): void => {
      clearTimeout(timer);
      unwatch();
      settle(value);
    };
    const unwatch = onAbort(signal, (error) => end(reject, error));
    const expire = (): void =>
      end(reject, new ApiError('TRANSPORT_FAILED', `not finished within ${timeout} ms (timeout)`));
    const timer = timeout && timeout < 2 ** 31 ? setTimeout(expire, timeout) : undefined;
    callHandler(handlers, name, payload).then(
      (value) => end(resolve, value),
      (error: unknown) => end(reject, error),
    );
  });
}
