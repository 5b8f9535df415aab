import type { Fault } from './errors.js';
import type { SignalLike } from './types/options.js';
import type { Settings } from './options/settings.js';

interface Watch {
  readonly callbacks: Map<object, (reason: unknown) => void>;
  readonly listener: () => void;
}

/** One listener per signal, however many requests and clients share it, so Node.js never warns of a leak. */
const watches = new WeakMap<SignalLike, Watch>();

export function watchSignal(signal: SignalLike, key: object, onAbort: (reason: unknown) => void): void {
  let watch = watches.get(signal);
  if (!watch) {
    const callbacks: Watch['callbacks'] = new Map();
    const listener = (): void => {
      for (const callback of callbacks.values()) callback(signal.reason);
    };
    signal.addEventListener('abort', listener);
    watches.set(signal, (watch = { callbacks, listener }));
  }
  watch.callbacks.set(key, onAbort);
}

export function unwatchSignal(signal: SignalLike, key: object): void {
  const watch = watches.get(signal);
  if (!watch?.callbacks.delete(key) || watch.callbacks.size > 0) return;
  watches.delete(signal);
  signal.removeEventListener('abort', watch.listener);
}

export const BY_SIGNAL = 'cancelled by its signal';

export function signalsOf({ signal, fetchRequest }: Settings): SignalLike[] {
  return [signal, fetchRequest?.signal].filter((each) => each !== undefined);
}

export function abortOf(settings: Settings): Fault | undefined {
  const signal = signalsOf(settings).find((each) => each.aborted);
  return signal && { code: 'CANCELLED', message: BY_SIGNAL, cause: signal.reason };
}
