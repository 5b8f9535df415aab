import type { Batch } from '../collect/batch.js';
import { Failure, type Fault, messageOf } from '../model/errors.js';
import { abortOf, CLOSED, type Engine, type Submission } from '../transfer/engine.js';
import { readBatchSettings } from '../transfer/read-request.js';
import { unwatchSignal, watchSignal } from '../transfer/signals.js';

/** Reads a batch's options once, for all its inputs. `closing` is aborted when the client closes. */
export function openBatch(engine: Engine, options: object | undefined, closing: AbortSignal): Batch {
  let batch: Submission['batch'];
  let fault: Fault | undefined;
  try {
    if (options !== undefined) {
      const settings = readBatchSettings(
        options,
        engine.defaults,
        engine.pool.settings.dispatcher !== undefined,
      );
      batch = { options: { ...options }, settings };
    }
  } catch (error) {
    fault = { code: 'INVALID_REQUEST', message: messageOf(error), cause: error };
  }
  const settings = batch?.settings ?? engine.defaults;
  const signals = settings.signal ? [closing, settings.signal] : [closing];

  return {
    submit: (input, collector, paced) => engine.submit(input, undefined, { collector, batch, fault, paced })!,
    isQueueFull: () => engine.isQueueFull,
    obstacle() {
      const found = fault ?? (engine.closed ? CLOSED : settings.signal && abortOf(settings));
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
