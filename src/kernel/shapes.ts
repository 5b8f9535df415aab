import { ignore } from './errors.js';

// What comes from the caller is told by its shape, since polyfills and other copies of a package fail `instanceof`.

export function hasMethods<T>(value: unknown, ...methods: (keyof T)[]): value is T {
  return (
    typeof value === 'object' &&
    value !== null &&
    methods.every((key) => typeof (value as T)[key] === 'function')
  );
}

/** Tells a web class by its tag. Naming the global would make Node.js load its whole fetch implementation. */
export function isTagged<T>(value: unknown, tag: string): value is T {
  return (value as { [Symbol.toStringTag]?: unknown } | null | undefined)?.[Symbol.toStringTag] === tag;
}

/** Whether a function that must answer at once gave a promise, of any realm. Its rejection is then silenced. */
export function dropPromise(value: unknown): boolean {
  if (!hasMethods<PromiseLike<unknown>>(value, 'then')) return false;
  value.then(undefined, ignore);
  return true;
}
