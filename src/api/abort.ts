import type { SignalLike } from '../index.js';
import { ApiError } from './api-error.js';
import type { CallOptions } from './options.js';

/** One listener for each signal, however many calls share it, so that Node.js never warns of a leak. */
const watches = new WeakMap<
  SignalLike,
  { callbacks: Set<(error: ApiError) => void>; listener: () => void }
>();

export function abortError(signal: SignalLike): ApiError {
  return new ApiError('TRANSPORT_FAILED', 'cancelled by its signal', { cause: signal.reason });
}

/** Returns the way to stop watching. */
export function onAbort(signal: CallOptions['signal'], callback: (error: ApiError) => void): () => void {
  if (!signal) return () => {};
  const callbacks = watches.get(signal)?.callbacks ?? new Set();
  const listener =
    watches.get(signal)?.listener ?? (() => callbacks.forEach((each) => each(abortError(signal))));
  if (callbacks.size === 0) signal.addEventListener('abort', listener);
  watches.set(signal, { callbacks: callbacks.add(callback), listener });
  return () => {
    if (callbacks.delete(callback) && callbacks.size === 0) signal.removeEventListener('abort', listener);
  };
}
