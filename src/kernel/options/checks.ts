import { hasMethods } from '../shapes.js';

// Each check returns its value, typed, or throws a TypeError that names the option, what it takes and what came.

export function refuse(name: string, expected: string, value: unknown): never {
  throw new TypeError(`${name} must be ${expected}, got ${describe(value)}`);
}

/** Text is never shown: a misplaced string may be a credential. */
function describe(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  if (typeof value === 'number' || typeof value === 'boolean') return String(value);
  if (value === '') return 'an empty string';
  if (Array.isArray(value)) return 'an array';
  return typeof value === 'object' ? 'an object' : `a ${typeof value}`;
}

export function checkBoolean(name: string, value: unknown): boolean {
  return typeof value === 'boolean' ? value : refuse(name, 'true or false', value);
}

export function checkText(name: string, value: unknown): string {
  return typeof value === 'string' && value ? value : refuse(name, 'a non-empty string', value);
}

export function checkDuration(name: string, value: unknown): number {
  return typeof value === 'number' && value >= 0
    ? value
    : refuse(name, 'a number of milliseconds, 0 or more', value);
}

export function checkPositiveDuration(name: string, value: unknown): number {
  return typeof value === 'number' && value > 0 && value < Infinity
    ? value
    : refuse(name, 'a number of milliseconds above 0', value);
}

export function checkCount(name: string, value: unknown): number {
  return typeof value === 'number' && value >= 0 && Math.floor(value) === value
    ? value
    : refuse(name, 'a whole number, 0 or more', value);
}

export function checkPositiveCount(name: string, value: unknown): number {
  return typeof value === 'number' && value > 0 && Number.isSafeInteger(value)
    ? value
    : refuse(name, 'a whole number above 0', value);
}

/** For options where 0 means no limit. Inside, no limit is always `Infinity`. */
export function checkLimit(name: string, value: unknown): number {
  return checkCount(name, value) || Infinity;
}

export function checkTimeout(name: string, value: unknown): number {
  return checkDuration(name, value) || Infinity;
}

export function checkPriority(value: unknown): number {
  return typeof value === 'number' && !Number.isNaN(value) ? value : refuse('priority', 'a number', value);
}

export function checkFunction<T extends (...args: never[]) => unknown>(name: string, value: unknown): T {
  return typeof value === 'function' ? (value as T) : refuse(name, 'a function', value);
}

export function checkArray(name: string, value: unknown): unknown[] {
  return Array.isArray(value) ? value : refuse(name, 'an array', value);
}

export function checkObject(name: string, value: unknown): Record<string, unknown> {
  if (value instanceof Promise) throw new TypeError(`${name} is a promise; await it first`);
  return typeof value === 'object' && value !== null && !Array.isArray(value)
    ? (value as Record<string, unknown>)
    : refuse(name, 'an object', value);
}

/** An object with no fields but the known ones. */
export function checkFields(name: string, value: unknown, known: readonly string[]): Record<string, unknown> {
  const object = checkObject(name, value);
  for (const key in object) {
    if (!known.includes(key)) {
      throw new TypeError(`${name} has an unknown field "${key}"; it takes ${known.join(', ')}`);
    }
  }
  return object;
}

/** The entries of a plain object, or of an iterable of pairs such as `Headers`, a `Map` or an array. */
export function checkPairs(name: string, value: unknown): [string, unknown][] {
  if (!hasMethods<Iterable<unknown>>(value, Symbol.iterator)) return Object.entries(checkObject(name, value));
  return Array.from(value, (pair) =>
    Array.isArray(pair) && pair.length === 2 && typeof pair[0] === 'string'
      ? (pair as [string, unknown])
      : refuse(`each entry of ${name}`, 'a [name, value] pair', pair),
  );
}

/** The message for something that a light client has not been given. */
export function needsFeature(what: string, feature: string): string {
  return `${what} needs the feature ${feature}: import it from 'multiclient/lite', and pass it to createClient`;
}

export function checkCost(value: unknown): number {
  return typeof value === 'number' && value >= 0 && value < Infinity
    ? value
    : refuse('cost', 'a number, 0 or more', value);
}
