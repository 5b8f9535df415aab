import { randomBytes } from 'node:crypto';
import {
  createReadStream,
  createWriteStream,
  chmodSync,
  openSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  type WriteStream,
  writevSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { ignore } from '../../kernel/errors.js';
import type { CountedStream } from './stream-writer.js';

const WRITE_BUFFER = 1024 * 1024;

/** Where a download is to appear: the file that a link points to, if the path is one. */
export function finalPathOf(path: string): string {
  const existing = statSync(path, { throwIfNoEntry: false });
  // A rename would put our file in the place of a device or a pipe.
  if (existing && !existing.isFile()) throw new Error('it exists, and is not a regular file');
  return existing ? realpathSync(path) : path;
}

/** A partial file under a name that other processes know, and may put a file of their own under. */
export interface SharedFile {
  readonly path: string;
  /** How much of it is there already. */
  readonly size: number;
  /** Returns a descriptor for writing, which the caller closes. `mode` is for a new file. */
  open(mode: number): number;
  /** Moves it to a name that only this process writes, and returns that. Throws if it is no longer our file. */
  withdraw(): string;
  /** Removes it, if it is still our file. */
  remove(): void;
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
  private temporary: string;
  /** Undefined while `temporary` is a name of our own. */
  private shared: SharedFile | undefined;
  private readonly fd: number;
  /** Of the file that it replaces. */
  private readonly mode: number | undefined;
  private readonly start: number;
  /** The latest chunks, among them all that the system has not confirmed, and where they begin in the file. */
  private readonly tail: Buffer[] = [];
  private tailStart: number;

  constructor(path: string, shared?: SharedFile) {
    this.label = path;
    this.final = finalPathOf(path);
    this.shared = shared;
    this.temporary = shared?.path ?? this.newTemporaryPath();
    this.written = this.start = this.tailStart = shared?.size ?? 0;
    const existing = statSync(this.final, { throwIfNoEntry: false });
    this.mode = existing && existing.mode & 0o777;
    // Its owner may write it until it is whole, or it could not be resumed.
    const mode = (this.mode ?? 0o666) | 0o600;
    const fd = (this.fd = shared ? shared.open(mode) : openSync(this.temporary, 'wx', mode));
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
    if (this.shared) this.temporary = this.shared.withdraw();
    this.shared = undefined;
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
      if (this.shared) this.shared.remove();
      else rmSync(this.temporary, { force: true });
    } catch {
      // The folder no longer lets us; the request's own failure is the one to report.
    }
  }

  /** Its bytes, once all have been written. */
  read(): AsyncIterable<Buffer> {
    return createReadStream(this.temporary);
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
