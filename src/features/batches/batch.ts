import { Failure, type Fault, messageOf } from '../../kernel/errors.js';
import type { Collector, RequestHandle } from '../../kernel/handle.js';
import { CLOSED, type Submission } from '../../kernel/kernel.js';
import { applyOptions, copyOptions, type Options } from '../../kernel/options/layers.js';
import { type ReadSubmission, readSubmission } from '../../kernel/options/request.js';
import type { Settings } from '../../kernel/options/settings.js';
import type { Scope } from '../../kernel/requester.js';
import type { Clock } from '../../kernel/scheduling/clock.js';
import { abortOf, unwatchSignal, watchSignal } from '../../kernel/signals.js';
import { Health } from '../health/index.js';

/** What a way of gathering outcomes needs from the client. */
export interface Batch {
  /** Sends one input with the batch's options. The collector hears of no outcome before this returns. */
  submit(input: unknown, collector: Collector): RequestHandle;
  isQueueFull(): boolean;
  /** Reads an input now, for it to be sent later. */
  read(input: unknown): ReadSubmission;
  /** Like `submit`, for a caller who heeds `isQueueFull`, and so is not refused with `QUEUE_FULL`. */
  send(read: ReadSubmission, collector: Collector): RequestHandle;
  /** How many requests wait for this key's own limits while a slot is free. A slow start does not count. */
  blockedUnder(key: string): number;
  hasSpareSlot(): boolean;
  readonly clock: Clock;
  /** Why any further input would fail whatever it was: a closed client, an aborted signal, bad options. */
  obstacle(): Error | undefined;
  /** Calls back when there may be a new obstacle. Returns the way to stop. */
  watch(callback: () => void): () => void;
}

/** A client's, by `kernel.stateOf`. It is aborted when `close()` is called. */
export class Closing {
  readonly #controller = new AbortController();
  readonly signal: AbortSignal = this.#controller.signal;

  abort(): void {
    this.#controller.abort();
  }
}

/** Reads a batch's options once, for all its inputs. */
export function openBatch({ kernel, base: defaults }: Scope, options: object | undefined): Batch {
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
  const { intake, scheduler } = kernel;
  const closing = kernel.stateOf(Closing).signal;
  const signals = base.signal ? [closing, base.signal] : [closing];

  return {
    submit: (input, collector) => kernel.submit(input, undefined, { collector, base, batchOptions, fault })!,
    isQueueFull: () => kernel.queued >= intake.maxQueued,
    read: (input) => readSubmission(input, undefined, { base, batchOptions }),
    send: (read, collector) =>
      kernel.submit(undefined, undefined, { collector, base, read, fault, isExempt: true })!,
    blockedUnder(key) {
      const lane = scheduler.lanes.find(key);
      return lane?.waiting && !kernel.stateOf(Health).pacing?.isWarmingUp(lane) ? lane.waiting : 0;
    },
    hasSpareSlot: () => scheduler.hasSpareSlot,
    clock: kernel.clock,
    obstacle() {
      const found = fault ?? (kernel.closed ? CLOSED : base.signal && abortOf(base));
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

/** The settings that a batch's options give to all of its requests. */
function readBatchSettings(options: Options, base: Settings): Settings {
  const settings = applyOptions(base, base, options, false);
  base.backend.check(settings, base, true);
  // The requests of the batch would cancel one another.
  if (settings.replaces !== undefined) throw new TypeError('replaces belongs to one request, not to a batch');
  if (settings.upload?.replayable === false)
    throw new TypeError("a batch's body cannot be one stream; give a function that makes one");
  return settings;
}
