import type { Batch } from '../batches/batch.js';
import { Failure, type Fault, messageOf } from '../errors.js';
import { copyOptions } from '../options/layers.js';
import { readBatchSettings } from '../options/request.js';
import type { Settings } from '../options/settings.js';
import { CLOSED, type Engine, type Submission } from './engine.js';
import { abortOf, unwatchSignal, watchSignal } from './signals.js';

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
