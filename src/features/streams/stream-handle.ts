import { ignore } from '../../kernel/errors.js';
import type { Kernel } from '../../kernel/kernel.js';
import type { Settings } from '../../kernel/options/settings.js';
import type { Handle, RequestState } from '../../kernel/types/outcome.js';
import type { SubmittedRequest } from '../../kernel/types/request.js';
import { StreamedRequest } from './streamed-request.js';
import type { StreamHandle, StreamResult } from './types.js';

/** What `client.stream` returns: a request's handle, with a promise that resolves at the head. */
export class HeadHandle implements StreamHandle {
  readonly promise: Promise<StreamResult>;
  #handle!: Handle;

  constructor(kernel: Kernel, base: Settings, input: unknown, options: unknown) {
    this.promise = new Promise((onHead: (result: StreamResult) => void, onFailure) => {
      this.#handle = new StreamedRequest(kernel, input, options, { base }, { onHead, onFailure }).handle;
    });
    // As with any handle, a failure that nobody awaits is only an event.
    this.promise.catch(ignore);
  }

  get [Symbol.toStringTag](): string {
    return 'Handle';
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

  // oxlint-disable-next-line unicorn/no-thenable -- a handle is meant to be awaited
  readonly then: StreamHandle['then'] = (onResult, onError) => this.promise.then(onResult, onError);
  readonly catch: StreamHandle['catch'] = (onError) => this.promise.catch(onError);
  readonly finally: StreamHandle['finally'] = (onEnd) => this.promise.finally(onEnd);

  cancel(reason?: unknown): boolean {
    return this.#handle.cancel(reason);
  }

  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return `Handle { state: '${this.state}' }`;
  }

  toJSON(): { state: RequestState } {
    return { state: this.state };
  }
}
