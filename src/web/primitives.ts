import { ignore } from '../core/errors.js';
import { hasMethods } from '../core/shapes.js';

export type Bytes = Uint8Array<ArrayBuffer>;
export type Timer = { ref?(): unknown; unref?(): unknown };
export type Timers = typeof timers;

export const EMPTY_BODY: Bytes = new Uint8Array();
export const LARGEST_BODY = 2 ** 31 - 1;

export const encodeText = (text: string): Bytes => new TextEncoder().encode(text);
export const byteLength = (data: string | Bytes): number =>
  (typeof data === 'string' ? encodeText(data) : data).length;
export const isArrayBuffer = (value: unknown): value is ArrayBuffer => value instanceof ArrayBuffer;
export const viewBytes = (data: ArrayBuffer | Uint8Array): Bytes =>
  isArrayBuffer(data) ? new Uint8Array(data) : (data as Bytes);

export function concatBytes(chunks: Uint8Array[]): Bytes {
  const bytes = new Uint8Array(chunks.reduce((size, chunk) => size + chunk.length, 0));
  chunks.reduce((at, chunk) => (bytes.set(chunk, at), at + chunk.length), 0);
  return bytes;
}

export function copyBytes(value: unknown): Bytes | undefined {
  if (ArrayBuffer.isView(value))
    return new Uint8Array(value.buffer, value.byteOffset, value.byteLength).slice();
  return isArrayBuffer(value) ? new Uint8Array(value.slice(0)) : undefined;
}

export function decodeText(body: Bytes, contentType = '', charset?: string): string {
  return new TextDecoder(charset ?? /charset="?([\w-]+)/i.exec(contentType)?.[1]).decode(body);
}

export function releaseStream(stream: unknown, error?: Error): void {
  if (hasMethods<ReadableStream>(stream, 'cancel')) stream.cancel(error).catch(ignore);
}

const timers = {
  fake: false,
  set: (task: () => void, delay: number): Timer => setTimeout(task, delay) as Timer,
  clear: (timer: Timer): void => clearTimeout(timer as number),
};

export const currentTimers = (): Timers => timers;
export const now = (): number => performance.now();
export const catchUp: (time: number) => void = ignore;
export const nextTurn = (task: () => void): void => void setTimeout(task);

export function afterRealDelay(delay: number, task: () => void, _holdsProcess?: boolean): () => void {
  const timer = setTimeout(task, delay);
  return () => clearTimeout(timer);
}

export const throwUncaught = (thrown: unknown): void => reportError(thrown);
export const isDebugging = (): boolean => false;
export const writeDebugLine = (line: string): void => console.debug(line);

/** A browser has no async context to restore. */
export class AsyncScope {
  constructor(_name: string) {}

  runInAsyncScope<Result>(task: () => Result): Result {
    return task();
  }
}

/** Without async context, the value lasts only until the task first awaits. */
export class AsyncVariable<T> {
  value: T | undefined;

  async during<Result>(value: T, task: () => Result): Promise<Awaited<Result>> {
    return await this.run(value, task);
  }

  without<Result>(task: () => Result): Result {
    return this.run(undefined, task);
  }

  private run<Result>(value: T | undefined, task: () => Result): Result {
    const outer = this.value;
    this.value = value;
    try {
      return task();
    } finally {
      this.value = outer;
    }
  }
}
