import { ApiError, reasonOf } from './api-error.js';
import { isRecord } from './encoding.js';
import type { CallOptions } from './options.js';

/** The shape of `H` if it is an object of functions that each take one payload. */
export type Handlers<H> = { [Name in keyof H]: (payload: never) => unknown };

/** The handlers of an `Api` that was given no type: any name, any payload. */
export type AnyHandlers = Record<string, (payload?: unknown) => unknown>;

/** What follows the name in a call to handler `F`: its payload, which may be optional or absent. */
export type PayloadArgument<F> = F extends (...args: infer Arguments) => unknown
  ? Arguments extends []
    ? []
    : [] extends Arguments
      ? [payload?: Arguments[0]]
      : [payload: Arguments[0]]
  : never;

/** What follows the name in `send` and `add`: the payload, and then the call's options. */
export type CallArguments<F> =
  PayloadArgument<F> | [payload: PayloadArgument<F>[0], options: CallOptions | undefined];

/** What a call to handler `F` resolves to. */
export type ValueOf<F> = F extends (...args: never) => infer Value ? Awaited<Value> : never;

export function checkHandlers(handlers: unknown): Record<string, unknown> {
  if (!isRecord(handlers)) throw new TypeError('handlers must be an object of functions');
  return handlers;
}

/** The one way that a handler is called, in process and behind a listener alike. Rejects with an `ApiError`. */
export async function callHandler(
  handlers: Record<string, unknown>,
  name: unknown,
  payload: unknown,
  onError?: (error: unknown, name: string) => void,
): Promise<unknown> {
  if (typeof name !== 'string') throw new ApiError('BAD_PAYLOAD', 'The call has no name');
  const handler = Object.hasOwn(handlers, name) ? handlers[name] : undefined;
  if (typeof handler !== 'function') {
    throw new ApiError('UNKNOWN_CALL', `There is no call named ${JSON.stringify(name.slice(0, 100))}`);
  }
  try {
    return await (handler as (payload: unknown) => unknown).call(handlers, payload);
  } catch (thrown) {
    // A new error with the message alone, so that the handler's stack stays with the handler.
    const refused = thrown instanceof ApiError && thrown.code === 'BAD_PAYLOAD';
    // Later, so that an error from the callback is an uncaught exception and not this call's.
    if (onError && !refused) process.nextTick(onError, thrown, name);
    throw new ApiError(
      refused ? 'BAD_PAYLOAD' : 'HANDLER_FAILED',
      reasonOf(thrown).replace(/\n[ \t]+at .*/s, ''),
    );
  }
}
