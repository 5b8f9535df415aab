import { AsyncLocalStorage } from 'node:async_hooks';

/** A value that follows a task through its awaits. On Node.js 20 that slows every promise, so only while a task runs. */
export class AsyncVariable<T> {
  private readonly storage = new AsyncLocalStorage<{ value: T | undefined } | undefined>();
  private running = 0;

  get value(): T | undefined {
    return this.running > 0 ? this.storage.getStore()?.value : undefined;
  }

  async during<Result>(value: T, task: () => Result): Promise<Awaited<Result>> {
    const store: { value: T | undefined } = { value };
    this.running++;
    try {
      return await this.storage.run(store, task);
    } finally {
      store.value = undefined;
      if (--this.running === 0) this.storage.disable();
    }
  }

  without<Result>(task: () => Result): Result {
    return this.storage.run(undefined, task);
  }
}
