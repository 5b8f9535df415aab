import { Failure, type Fault, messageOf } from '../../kernel/errors.js';
import type { CollectedHandle, Collector } from '../../kernel/handle.js';
import { CLOSED, type Engine, type Submission } from '../../kernel/kernel.js';
import { copyOptions } from '../../kernel/options/layers.js';
import { readBatchSettings } from '../../kernel/options/request.js';
import type { Settings } from '../../kernel/options/settings.js';
import { abortOf, unwatchSignal, watchSignal } from '../../kernel/signals.js';

/** What a way of gathering outcomes needs from the client. */
export interface Batch {
  /**
   * Sends one input with the batch's options. The collector is never called before this returns.
   * `paced` says that the caller heeds `isQueueFull`, and so is not to be refused with `QUEUE_FULL`.
   */
  submit(input: unknown, collector: Collector, paced: boolean): CollectedHandle;
  isQueueFull(): boolean;
  /** How many of so many queued requests wait for their own keys while slots are free. */
  waitingForKeys(queued: number): number;
  /** Why any further input would fail whatever it was: a closed client, an aborted signal, bad options. */
  obstacle(): Error | undefined;
  /** Calls back when there may be a new obstacle. Returns the way to stop. */
  watch(callback: () => void): () => void;
}

/** Reads a batch's options once, for all its inputs. */
export function openBatch(engine: Engine, defaults: Settings, options: object | undefined): Batch {
  let base = defaults;
  let batchOptions: Submission['batchOptions'];
  let fault: Fault | undefined;
  try {
    if (options !== undefined) {
      const copy = copyOptions('options', options, defaults);
      base = readBatchSettings(copy, defaults);
      batchOptions = copy;
    }
  } catch (error) {
    fault = { code: 'INVALID_REQUEST', message: messageOf(error), cause: error };
  }
  const signals = base.signal ? [engine.closing, base.signal] : [engine.closing];

  return {
    submit: (input, collector, paced) =>
      engine.submit(input, undefined, { collector, base, batchOptions, fault, paced })!,
    isQueueFull: () => engine.isQueueFull,
    waitingForKeys: (queued) => engine.waitingForKeys(queued),
    obstacle() {
      const found = fault ?? (engine.closed ? CLOSED : base.signal && abortOf(base));
      if (!found) return undefined;
      const error = new Failure(found.code, `The batch was stopped: ${found.message}`, found.cause);
      return Object.assign(error, { name: found.code === 'CANCELLED' ? 'AbortError' : 'Error' });
    },
    watch(callback) {
      for (const signal of signals) watchSignal(signal, callback, callback);
      return () => signals.forEach((signal) => unwatchSignal(signal, callback));
    },
  };
}
