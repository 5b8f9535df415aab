import { randomBytes } from 'node:crypto';
import {
  createWriteStream,
  chmodSync,
  fstatSync,
  openSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  type WriteStream,
  writevSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { ignore } from '../model/errors.js';
import type { CountedStream } from './stream-writer.js';

const WRITE_BUFFER = 1024 * 1024;

/** Where a download is to appear: the file that a link points to, if the path is one. */
export function finalPathOf(path: string): string {
  const existing = statSync(path, { throwIfNoEntry: false });
  // A rename would put our file in the place of a device or a pipe.
  if (existing && !existing.isFile()) throw new Error('it exists, and is not a regular file');
  return existing ? realpathSync(path) : path;
}

/**
 * A file that takes its name only when it is whole. Creating, renaming and removing it are synchronous, so
 * that a cancel can never fall between one of them and the request's outcome.
 */
export class PartialFile implements CountedStream {
  readonly stream: WriteStream;
  readonly label: string;
  written: number;
  private readonly final: string;
  private readonly temporary: string;
  private readonly fd: number;
  /** Of the file that it replaces. */
  private readonly mode: number | undefined;
  private readonly inode: bigint;
  private readonly start: number;
  /** The latest chunks, among them all that the system has not confirmed, and where they begin in the file. */
  private readonly tail: Buffer[] = [];
  private tailStart: number;

  /** `temporary` is a name of our own unless given. With `from`, that file is continued there. */
  constructor(path: string, temporary?: string, from?: number) {
    this.label = path;
    this.final = finalPathOf(path);
    this.temporary = temporary ?? this.newTemporaryPath();
    this.written = this.start = this.tailStart = from ?? 0;
    const existing = statSync(this.final, { throwIfNoEntry: false });
    const flags = from === undefined ? 'wx' : 'r+';
    this.mode = existing && existing.mode & 0o777;
    // Its owner may write it until it is whole, or it could not be resumed.
    const fd = (this.fd = openSync(this.temporary, flags, (this.mode ?? 0o666) | 0o600));
    this.inode = fstatSync(fd, { bigint: true }).ino;
    const options = { fd, start: this.start, highWaterMark: WRITE_BUFFER };
    this.stream = createWriteStream(this.temporary, options).on('error', ignore);
  }

  onWrite(chunk: Buffer): void {
    const { tail } = this;
    const confirmed = this.start + this.stream.bytesWritten;
    while (tail[0] && this.tailStart + tail[0].length <= confirmed) this.tailStart += tail.shift()!.length;
    tail.push(chunk);
  }

  /** Once the stream has finished. */
  publish(): void {
    if (!this.isOurs) throw new Error('another download has taken its partial file');
    if (this.mode !== undefined) keepMode(this.temporary, this.mode);
    renameSync(this.temporary, this.final);
  }

  /** Leaves the file with all that it was given, for a later request, which may come at once. */
  keep(): void {
    try {
      if (!this.stream.destroyed && this.tail.length > 0) writevSync(this.fd, this.tail, this.tailStart);
    } catch {
      // What is on the disk is still the start of the file.
    }
    this.stream.destroy();
  }

  discard(): void {
    this.stream.destroy();
    try {
      if (this.isOurs) rmSync(this.temporary, { force: true });
    } catch {
      // The folder no longer lets us; the request's own failure is the one to report.
    }
  }

  /** A process on another machine cannot tell that we are alive, and may have put its own file under the name. */
  private get isOurs(): boolean {
    return statSync(this.temporary, { bigint: true, throwIfNoEntry: false })?.ino === this.inode;
  }

  private newTemporaryPath(): string {
    return join(dirname(this.final), `.multiclient-${randomBytes(8).toString('hex')}.part`);
  }
}

function keepMode(path: string, mode: number): void {
  try {
    chmodSync(path, mode);
  } catch {
    // Some file systems have no permissions.
  }
}
