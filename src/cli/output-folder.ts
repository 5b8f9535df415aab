import { randomBytes } from 'node:crypto';
import { accessSync, closeSync, constants, mkdirSync, openSync, renameSync, rmSync } from 'node:fs';
import { extname, join } from 'node:path';
import { unescape } from 'node:querystring';
import { asUsage } from './arguments.js';

const LONGEST_STEM = 40;
const NUMBERED_TRIES = 100;

/** The folder of `-o`. A body is saved under a name of ours, and gets its real one only when it is whole. */
export class OutputFolder {
  private readonly path: string;

  constructor(path: string) {
    this.path = path;
    asUsage(() => {
      mkdirSync(path, { recursive: true });
      accessSync(path, constants.W_OK);
    }, '-o: ');
  }

  /** It ends as the real name will, since that decides whether a compressed file is unpacked. */
  newTemporaryPath(url: string): string {
    return join(this.path, `.multiclient-${randomBytes(8).toString('hex')}.done${nameFor(url).extension}`);
  }

  /** Gives a saved body a name that no file has, and returns its path. */
  keep(temporary: string, url: string): string {
    const { stem, extension } = nameFor(url);
    try {
      for (let tries = 1; ; tries++) {
        // Counting on without end would be quadratic for a list whose URLs all end alike.
        const suffix =
          tries === 1 ? '' : `-${tries <= NUMBERED_TRIES ? tries : randomBytes(6).toString('hex')}`;
        const path = join(this.path, stem + suffix + extension);
        if (!claim(path)) continue;
        renameSync(temporary, path);
        return path;
      }
    } finally {
      rmSync(temporary, { force: true });
    }
  }
}

/** Creating the file is the one test of a name that also holds against links, other runs and case folding. */
function claim(path: string): boolean {
  try {
    closeSync(openSync(path, 'wx'));
    return true;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EEXIST') return false;
    throw error;
  }
}

/** From the user's URL alone: neither a redirect nor a header lets the server choose it. */
function nameFor(url: string): { stem: string; extension: string } {
  const segment = new URL(url).pathname.split('/').findLast(Boolean) ?? '';
  const name = unescape(segment)
    .replaceAll(/[^\p{L}\p{M}\p{N}._+,=@()-]/gu, '_')
    .replace(/^[.-]/, '_')
    .replace(/\.$/, '_')
    .replace(/^(?=(con|prn|aux|nul|com\d|lpt\d)(\.|$))/i, '_');
  const extension = extname(name).length <= 12 ? extname(name) : '';
  // Characters may take four bytes each, and names have 255.
  const stem = name.slice(0, name.length - extension.length);
  const short =
    Buffer.byteLength(stem) <= 4 * LONGEST_STEM ? stem : Array.from(stem).slice(0, LONGEST_STEM).join('');
  return { stem: short || 'index', extension };
}
