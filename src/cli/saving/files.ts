import { closeSync, linkSync, lstatSync, openSync, readSync, renameSync, rmSync } from 'node:fs';

const BLOCK = 1024 * 1024;

/** Undefined if there is nothing at the path, and NaN if what is there is no plain file. */
export function sizeOf(path: string): number | undefined {
  const stats = lstatSync(path, { throwIfNoEntry: false });
  return stats && (stats.isFile() ? stats.size : NaN);
}

/** Renames a file, unless the name is taken. Only creating a name tests it against other runs too. */
export function moveIfFree(from: string, to: string): boolean {
  try {
    try {
      linkSync(from, to);
      rmSync(from);
    } catch (error) {
      if (isTaken(error) || sizeOf(from) === undefined) throw error;
      // This file system has no links.
      closeSync(openSync(to, 'wx'));
      renameSync(from, to);
    }
    return true;
  } catch (error) {
    if (isTaken(error)) return false;
    throw error;
  }
}

function isTaken(error: unknown): boolean {
  return (error as NodeJS.ErrnoException).code === 'EEXIST';
}

export function haveSameBytes(one: string, other: string): boolean {
  const size = sizeOf(one);
  if (size === undefined || size !== sizeOf(other)) return false;
  const files = [one, other].map((path) => openSync(path, 'r'));
  try {
    for (let at = 0; at < size; at += BLOCK) {
      const [a, b] = files.map((fd) => {
        const block = Buffer.alloc(Math.min(BLOCK, size - at));
        readSync(fd, block, 0, block.length, at);
        return block;
      });
      if (!a!.equals(b!)) return false;
    }
    return true;
  } finally {
    for (const fd of files) closeSync(fd);
  }
}
