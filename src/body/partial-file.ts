import { randomBytes } from 'node:crypto';
import {
  createWriteStream,
  fchmodSync,
  openSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  type WriteStream,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { ignore } from '../model/errors.js';
import type { CountedStream } from './stream-writer.js';

const WRITE_BUFFER = 1024 * 1024;

/**
 * A file that takes its name only when it is whole. Creating, renaming and removing it are synchronous, so
 * that a cancel can never fall between one of them and the request's outcome.
 */
export class PartialFile implements CountedStream {
  readonly stream: WriteStream;
  readonly label: string;
  written = 0;
  private readonly final: string;
  private readonly temporary: string;

  constructor(path: string) {
    const existing = statSync(path, { throwIfNoEntry: false });
    // A rename would put our file in the place of a device or a pipe.
    if (existing && !existing.isFile()) throw new Error('it exists, and is not a regular file');
    this.label = path;
    this.final = existing ? realpathSync(path) : path;
    this.temporary = join(dirname(this.final), `.multiclient-${randomBytes(8).toString('hex')}.part`);
    const fd = openSync(this.temporary, 'wx', existing ? existing.mode & 0o777 : 0o666);
    if (existing) keepMode(fd, existing.mode & 0o777);
    this.stream = createWriteStream(this.temporary, { fd, highWaterMark: WRITE_BUFFER }).on('error', ignore);
  }

  /** Once the stream has finished. */
  publish(): void {
    renameSync(this.temporary, this.final);
  }

  discard(): void {
    this.stream.destroy();
    try {
      rmSync(this.temporary, { force: true });
    } catch {
      // The folder no longer lets us; the request's own failure is the one to report.
    }
  }
}

/** The umask has been taken off the mode that the file was opened with. */
function keepMode(fd: number, mode: number): void {
  try {
    fchmodSync(fd, mode);
  } catch {
    // Some file systems have no permissions.
  }
}
