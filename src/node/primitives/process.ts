import { debuglog } from './builtins.js';

/** Makes a listener's error an uncaught exception, on a stack where it can harm no request. */
export function throwUncaught(thrown: unknown): void {
  process.nextTick(() => {
    throw thrown;
  });
}

export function isDebugging(): boolean {
  return debuglog('multiclient').enabled;
}

export function writeDebugLine(line: string): void {
  process.stderr.write(`${line}\n`);
}

/** What a relative URL resolves against if there is no `baseUrl`. */
export const pageUrl = (): string | undefined => undefined;
