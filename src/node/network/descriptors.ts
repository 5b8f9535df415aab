import { closeSync, openSync, readFileSync } from 'node:fs';
import { devNull } from 'node:os';
import { codeOf, Failure } from '../../kernel/errors.js';

/** Node.js itself holds about 20. */
const SPARE = 48;

let limit: number | undefined;

/** How many files and sockets the process may have open. `Infinity` where the system does not tell. */
export function descriptorLimit(): number {
  try {
    return (limit ??= Number(
      /^Max open files +(\d+)/m.exec(readFileSync('/proc/self/limits', 'latin1'))?.[1] ?? Infinity,
    ));
  } catch (error) {
    return isShortage(error) ? 0 : (limit = Infinity);
  }
}

/** Throws as the system would, if one more socket would leave too few descriptors for loading modules and opening files. */
export function checkSpare(used: number): void {
  if (used + SPARE >= descriptorLimit())
    throw Object.assign(new Error('EMFILE: too many open files'), { code: 'EMFILE' });
}

/** Whether a dial has failed for want of a descriptor. The system's resolver reports that as a name that it cannot find. */
export function lacksDescriptor(error: unknown): boolean {
  for (let each = error; each; each = (each as Error).cause) if (isShortage(each)) return true;
  if (!(error instanceof Failure) || error.code !== 'DNS_FAILED') return false;
  try {
    closeSync(openSync(devNull, 'r'));
    return false;
  } catch (probed) {
    return isShortage(probed);
  }
}

function isShortage(error: unknown): boolean {
  return codeOf(error) === 'EMFILE' || codeOf(error) === 'ENFILE';
}
