import { ignore } from '../kernel/errors.js';
import { hasMethods, isTagged } from '../kernel/shapes.js';

export type Bytes = Uint8Array<ArrayBuffer>;
export type Timer = { ref?(): unknown; unref?(): unknown };
export type Timers = typeof timers;

export const EMPTY_BODY: Bytes = new Uint8Array();
export const LARGEST_BODY = 2 ** 31 - 1;

export const encodeText = (text: string): Bytes => new TextEncoder().encode(text);
export const byteLength = (data: string | Bytes): number =>
  (typeof data === 'string' ? encodeText(data) : data).length;
export const isArrayBuffer = (value: unknown): value is ArrayBuffer => isTagged(value, 'ArrayBuffer');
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

/** By a byte-order mark, then the header, and otherwise as UTF-8. */
export function decodeText(body: Bytes, contentType = '', charset?: string): string {
  if (charset !== undefined) return new TextDecoder(charset).decode(body);
  const mark = body.subarray(0, 2).join();
  const marked = { '239,187': 'utf-8', '255,254': 'utf-16le', '254,255': 'utf-16be' }[mark];
  try {
    return new TextDecoder(marked ?? /charset="?([\w-]+)/i.exec(contentType)?.[1]).decode(body);
  } catch {
    return new TextDecoder().decode(body);
  }
}

/** What a relative URL resolves against if there is no `baseUrl`. */
export const pageUrl = (): string | undefined =>
  (globalThis.document as Document | undefined)?.baseURI ??
  (globalThis.location as Location | undefined)?.href;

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

/** A hidden tab runs its timers once a second or less, but not its tasks. */
export function nextTurn(task: () => unknown): void {
  const { scheduler } = globalThis as { scheduler?: { postTask?(task: () => unknown): unknown } };
  if (scheduler?.postTask) scheduler.postTask(task);
  else setTimeout(task);
}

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
