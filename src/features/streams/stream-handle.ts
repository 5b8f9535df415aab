import { ignore } from '../../kernel/errors.js';
import { BaseHandle } from '../../kernel/handle.js';
import type { Kernel } from '../../kernel/kernel.js';
import type { Settings } from '../../kernel/options/settings.js';
import type { Handle, RequestState } from '../../kernel/types/outcome.js';
import type { SubmittedRequest } from '../../kernel/types/request.js';
import { StreamedRequest } from './streamed-request.js';
import type { StreamHandle, StreamResult } from './types.js';

/** What `client.stream` returns: a request's handle, with a promise that resolves at the head. */
export class HeadHandle extends BaseHandle<StreamResult> implements StreamHandle {
  readonly promise: Promise<StreamResult>;
  #handle!: Handle;

  constructor(kernel: Kernel, base: Settings, input: unknown, options: unknown) {
    super('multiclient');
    this.promise = new Promise((onHead: (result: StreamResult) => void, onFailure) => {
      this.#handle = new StreamedRequest(kernel, input, options, { base }, { onHead, onFailure }).handle;
    });
    // As with any handle, a failure that nobody awaits is only an event.
    this.promise.catch(ignore);
  }

  get request(): SubmittedRequest {
    return this.#handle.request;
  }

  get state(): RequestState {
    return this.#handle.state;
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
