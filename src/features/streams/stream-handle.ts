import { ignore, rejectWithAwaiters } from '../../kernel/errors.js';
import { BaseHandle } from '../../kernel/handle.js';
import type { Kernel } from '../../kernel/kernel.js';
import type { Settings } from '../../kernel/options/settings.js';
import { soon } from '../../kernel/scheduling/clock.js';
import type { Handle, RequestState, Waiting } from '../../kernel/types/outcome.js';
import type { RequestError, SubmittedRequest } from '../../kernel/types/request.js';
import { StreamedRequest } from './streamed-request.js';
import type { StreamHandle, StreamResult } from './types.js';

/** What `client.stream` returns: a request's handle, with a promise that resolves at the head. */
export class HeadHandle extends BaseHandle<StreamResult> implements Omit<StreamHandle, 'json' | 'text'> {
  readonly promise: Promise<StreamResult>;
  #handle!: Handle;

  constructor(kernel: Kernel, base: Settings, input: unknown, options: unknown) {
    super('multiclient');
    this.promise = new Promise((onHead: (result: StreamResult) => void, reject) => {
      const onFailure = (error: RequestError): void => {
        // As with any handle, a failure that nobody awaits is only an event. A reaction any sooner would hide the awaiters.
        rejectWithAwaiters(error, onHead, reject);
        soon(() => this.promise.catch(ignore));
      };
      this.#handle = new StreamedRequest(kernel, { onHead, onFailure }).submit(input, options, { base });
    });
  }

  get request(): SubmittedRequest {
    return this.#handle.request;
  }

  get state(): RequestState {
    return this.#handle.state;
  }

  get waiting(): Waiting | undefined {
    return this.#handle.waiting;
  }

  get priority(): number {
    return this.#handle.priority;
  }

  set priority(value: number) {
    this.#handle.priority = value;
  }

  cancel(reason?: unknown): boolean {
    return this.#handle.cancel(reason);
  }
}
