import { type BigIntStats, closeSync, constants, fstatSync, lstatSync, openSync, readSync } from 'node:fs';

/**
 * Tells one file from any that later takes its name. It keeps the file open, because the system gives the inode
 * number of a closed and removed file to the next new one.
 */
export class HeldFile {
  private readonly fd: number;

  /** Throws unless the path is a regular file. */
  constructor(path: string) {
    if (!lstatSync(path).isFile()) throw new Error(`${path} is not a regular file`);
    this.fd = openSync(path, constants.O_RDONLY | constants.O_NOFOLLOW);
  }

  get size(): number {
    return fstatSync(this.fd).size;
  }

  /** Fewer than `length` bytes if the file ends first. */
  read(position: number, length: number): Buffer {
    const bytes = Buffer.alloc(length);
    return bytes.subarray(0, readSync(this.fd, bytes, 0, length, position));
  }

  isAt(path: string): boolean {
    return this.is(lstatSync(path, { bigint: true, throwIfNoEntry: false }));
  }

  isOpenAs(fd: number): boolean {
    return this.is(fstatSync(fd, { bigint: true }));
  }

  close(): void {
    closeSync(this.fd);
  }

  /** The number is read each time, since on some file systems it changes at the first write. */
  private is(other: BigIntStats | undefined): boolean {
    return other?.ino === fstatSync(this.fd, { bigint: true }).ino;
  }
}
