import { type Fault, messageOf } from './errors.js';
import type { RequestHandle } from './handle.js';
import type { Kernel } from './kernel.js';
import type { Settings } from './options/settings.js';
import type { SignalLike } from './types/options.js';

type OnAbort = (reason: unknown) => void;

/** Those that listen to one signal. Most signals have one request, which then needs no map. */
interface Watch {
  first: object | undefined;
  onFirst: OnAbort | undefined;
  others: Map<object, OnAbort> | undefined;
  readonly listener: () => void;
}

/** One listener per signal, however many requests and clients share it, so Node.js never warns of a leak. */
const watches = new WeakMap<SignalLike, Watch>();

export function watchSignal(signal: SignalLike, key: object, onAbort: OnAbort): void {
  const known = watches.get(signal);
  if (known) {
    if (known.first !== key) (known.others ??= new Map()).set(key, onAbort);
    return;
  }
  const listener = (): void => {
    watch.onFirst?.(signal.reason);
    for (const onOther of watch.others?.values() ?? []) onOther(signal.reason);
  };
  const watch: Watch = { first: key, onFirst: onAbort, others: undefined, listener };
  signal.addEventListener('abort', listener);
  watches.set(signal, watch);
}

export function unwatchSignal(signal: SignalLike, key: object): void {
  const watch = watches.get(signal);
  if (!watch) return;
  if (watch.first === key) watch.first = watch.onFirst = undefined;
  else watch.others?.delete(key);
  if (watch.first || watch.others?.size) return;
  watches.delete(signal);
  signal.removeEventListener('abort', watch.listener);
}

const BY_SIGNAL = 'cancelled by its signal';

/** Has a request cancelled by its own signal, and by that of its `Request`. */
export function watchSignals(handle: RequestHandle, kernel: Kernel): Fault | undefined {
  const { signal, fetchRequest } = handle.settings;
  if (!signal && !fetchRequest) return undefined;
  const cancel = (reason: unknown): boolean => kernel.cancel(handle, reason, BY_SIGNAL);
  try {
    if (signal) watchSignal(signal, handle, cancel);
    if (fetchRequest?.signal) watchSignal(fetchRequest.signal, handle, cancel);
    return undefined;
  } catch (cause) {
    return { code: 'INVALID_REQUEST', message: `signal cannot be listened to: ${messageOf(cause)}`, cause };
  }
}

export function unwatchSignals(handle: RequestHandle): void {
  const { signal, fetchRequest } = handle.settings;
  if (signal) unwatchSignal(signal, handle);
  if (fetchRequest?.signal) unwatchSignal(fetchRequest.signal, handle);
}

export function abortOf({ signal, fetchRequest }: Settings): Fault | undefined {
  const aborted = signal?.aborted ? signal : fetchRequest?.signal?.aborted ? fetchRequest.signal : undefined;
  return aborted && { code: 'CANCELLED', message: BY_SIGNAL, cause: aborted.reason };
}
