import { rejectWithAwaiters } from '../../kernel/errors.js';
import type { Collector, RequestHandle } from '../../kernel/handle.js';
import { refuse } from '../../kernel/options/checks.js';
import { hasMethods } from '../../kernel/shapes.js';
import type { Outcome } from '../../kernel/types/outcome.js';
import type { Batch } from './batch.js';

/** Every outcome, in input order. A failure that `isFatal` rejects instead, and cancels the rest. */
export function gather(
  batch: Batch,
  inputs: unknown,
  isFatal: (handle: RequestHandle) => boolean,
): Promise<Outcome[]> {
  return new Promise((resolve, reject) => {
    if (!hasMethods<Iterable<unknown>>(inputs, Symbol.iterator)) {
      refuse('inputs', 'an array or another iterable (for an async one, use each)', inputs);
    }
    const handles: RequestHandle[] = [];
    let collected = 0;
    let failed = false;
    let complete = false;

    const fail = (error: unknown): void => {
      if (!failed) rejectWithAwaiters(error, resolve, reject);
      failed = true;
      for (const handle of handles) handle.cancel(error);
    };
    const settle = (): void => {
      if (complete && !failed && collected === handles.length)
        resolve(handles.map((handle) => handle.outcome!));
    };
    const collector: Collector = {
      collect(outcome, handle) {
        if (failed) return;
        if (outcome.error && isFatal(handle)) fail(outcome.error);
        else collected++;
        settle();
      },
    };

    try {
      // A generator's own code may end requests of this batch while it is still being read.
      for (const input of inputs) {
        if (failed) return;
        handles.push(batch.submit(input, collector));
      }
    } catch (error) {
      fail(error);
    }
    complete = true;
    settle();
  });
}
