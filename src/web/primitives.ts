import { createParser } from 'eventsource-parser';

export type Bytes = Uint8Array<ArrayBuffer>;
export type PlainBytes = Bytes;
export type Timer = { ref?(): unknown; unref?(): unknown };
export type Timers = typeof timers;

/** The body of `client.stream`. */
export type StreamedBody = ReadableStream<Bytes>;
/** Bodies that `fetch` is given unread. */
export type OpaqueBody = Blob | FormData;

interface StorageClass {
  new <T>(): { getStore(): T | undefined; run<Result>(store: T, task: () => Result): Result };
  snapshot?(): <Result>(task: () => Result) => Result;
}

/** What only some runtimes have. */
const host = globalThis as {
  scheduler?: { postTask?(task: () => unknown): unknown };
  setImmediate?: (task: () => unknown) => unknown;
  AsyncLocalStorage?: StorageClass;
  process?: { getBuiltinModule?(name: string): { AsyncLocalStorage: StorageClass } | undefined };
};

export const EMPTY_BODY: Bytes = new Uint8Array();
export const LARGEST_BODY = 2 ** 31 - 1;

export const encodeText = (text: string): Bytes => new TextEncoder().encode(text);
export const byteLength = (data: string | Bytes): number =>
  (typeof data === 'string' ? encodeText(data) : data).length;
export const isArrayBuffer = (value: unknown): value is ArrayBuffer =>
  Object.prototype.toString.call(value) === '[object ArrayBuffer]';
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

const timers = {
  fake: false,
  set: (task: () => void, delay: number): Timer => setTimeout(task, delay) as Timer,
  clear: (timer: Timer): void => clearTimeout(timer as number),
};

export const currentTimers = (): Timers => timers;
export const now = (): number => performance.now();
export const catchUp: (time: number) => void = () => {};

/** A hidden tab runs its timers once a second or less, but not its tasks. */
export function nextTurn(task: () => unknown): void {
  if (host.scheduler?.postTask) host.scheduler.postTask(task);
  else (host.setImmediate ?? setTimeout)(task);
}

export function afterRealDelay(delay: number, task: () => void, holdsProcess = false): () => void {
  const timer = timers.set(task, delay);
  if (!holdsProcess) timer.unref?.();
  return () => timers.clear(timer);
}

export const throwUncaught = (thrown: unknown): void =>
  queueMicrotask(() => {
    throw thrown;
  });
export const isDebugging = (): boolean => false;
export const writeDebugLine = (line: string): void => console.debug(line);

/** A server has async context, and must not run one user's hook in another's. A browser has none. */
const Storage =
  host.AsyncLocalStorage ?? host.process?.getBuiltinModule?.('node:async_hooks')?.AsyncLocalStorage;

export class AsyncScope {
  readonly #enter = Storage?.snapshot?.();

  constructor(_name: string) {}

  runInAsyncScope<Result>(task: () => Result): Result {
    return this.#enter ? this.#enter(task) : task();
  }
}

/** Without async context, the value lasts only until the task first awaits. */
export class AsyncVariable<T> {
  readonly #storage = Storage && new Storage<{ value?: T | undefined }>();
  #current: { value?: T | undefined } = {};

  get value(): T | undefined {
    return (this.#storage?.getStore() ?? this.#current).value;
  }

  async during<Result>(value: T, task: () => Result): Promise<Awaited<Result>> {
    const store: { value: T | undefined } = { value };
    try {
      return await this.#run(store, task);
    } finally {
      store.value = undefined;
    }
  }

  without<Result>(task: () => Result): Result {
    return this.#run({}, task);
  }

  #run<Result>(store: { value?: T | undefined }, task: () => Result): Result {
    if (this.#storage) return this.#storage.run(store, task);
    const outer = this.#current;
    this.#current = store;
    try {
      return task();
    } finally {
      this.#current = outer;
    }
  }
}

export const loadEventParser = (): Promise<typeof createParser> => Promise.resolve(createParser);

/** `name` is such as `sha256`. The digest is in base64. A browser takes the bytes only all at once. */
export function startDigest(name: string): { update(bytes: Uint8Array): unknown; digest(): Promise<string> } {
  const chunks: Uint8Array[] = [];
  return {
    update: (bytes) => chunks.push(bytes),
    async digest() {
      const hash = await crypto.subtle.digest(`SHA-${name.slice(3)}`, concatBytes(chunks));
      return btoa(String.fromCharCode(...new Uint8Array(hash)));
    },
  };
}
