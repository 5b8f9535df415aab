import {
  closeSync,
  existsSync,
  openSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { performance } from 'node:perf_hooks';
import { codeOf } from '../../kernel/errors.js';
import { HeldFile } from './held-file.js';
import { OVERLAP } from './overlap.js';
import { finalPathOf, type SharedFile } from './partial-file.js';
import { digestOf, type ResourceVersion } from './resource-version.js';

const FORMAT = 1;
/** A lock whose files have not changed for this long is stale, though some process now has its id. */
const LONGEST_SILENCE = 10 * 60_000;
/** The time tells this process from an earlier one with the same id, as in a container that was started again. */
const THIS_PROCESS = `${process.pid} ${performance.timeOrigin}`;

/** A partial file that can be continued. */
export interface Remnant {
  readonly version: ResourceVersion;
  readonly size: number;
  readonly lastBytes: Buffer;
}

/**
 * What `resume` keeps beside a download's path: the partial file, what it is a part of, and a lock while a request
 * is at work on it. The state is written before the file is made, and removed after it, so that a file never has
 * another's state, wherever the process dies.
 *
 * A process may also be stopped between any two calls, lose its lock, and go on. So no check of a name holds for the
 * next call: the file is opened, created or moved first, and checked afterwards.
 */
export class ResumeState {
  private readonly partPath: string;
  private readonly statePath: string;
  private readonly lockPath: string;
  private readonly request: string;
  /** The partial file that this request measured or created. */
  private held: HeldFile | undefined;

  /** Undefined if another request is at work on this path, or its folder cannot be written. */
  static claim(path: string, href: string): ResumeState | undefined {
    try {
      const state = new ResumeState(finalPathOf(path), href);
      state.breakStaleLock();
      writeFileSync(state.lockPath, THIS_PROCESS, { flag: 'wx' });
      return state;
    } catch {
      return undefined;
    }
  }

  private constructor(final: string, href: string) {
    const stem = join(dirname(final), `.multiclient-${digestOf(basename(final)).slice(0, 24)}`);
    this.partPath = `${stem}.part`;
    this.statePath = `${stem}.json`;
    this.lockPath = `${stem}.lock`;
    this.request = digestOf(href);
  }

  /** False once another process has taken the lock. The files are then that process's. */
  get isLocked(): boolean {
    try {
      return readFileSync(this.lockPath, 'utf8') === THIS_PROCESS;
    } catch {
      return false;
    }
  }

  /** Undefined if nothing was kept for this URL, or what was is damaged or of an unknown format. */
  load(): Remnant | undefined {
    try {
      const held = this.hold();
      const remnant = this.readRemnant(held.size);
      // The state is this file's only if the file was there both before and after it was read.
      if (remnant && held.isAt(this.partPath))
        return {
          ...remnant,
          lastBytes: held.read(Math.max(remnant.size - OVERLAP, 0), Math.min(remnant.size, OVERLAP)),
        };
    } catch {
      // The download starts over.
    }
    this.letGo();
    return undefined;
  }

  /** The file that `load` measured, to be continued at `size`. */
  keptFile(size: number): SharedFile {
    return this.share(size, () =>
      checked(openSync(this.partPath, 'r+'), (fd) => this.held!.isOpenAs(fd) && this.held!.size >= size),
    );
  }

  /** A file that replaces what was kept, of this version if it has one. */
  newFile(version: ResourceVersion | undefined): SharedFile {
    return this.share(0, (mode) => {
      try {
        this.forget();
        const state = { format: FORMAT, request: this.request, ...version };
        if (version) writeFileSync(this.statePath, `${JSON.stringify(state)}\n`, { flag: 'wx' });
        return checked(
          openSync(this.partPath, 'wx', mode),
          (fd) => this.hold().isOpenAs(fd) && this.isLocked,
        );
      } catch (error) {
        // If two processes were at work, the state of one may now stand beside the file of the other.
        this.forget();
        throw error;
      }
    });
  }

  /** Gives up the lock, and with `forget` the files too. */
  release(forget: boolean): void {
    try {
      this.letGo();
      if (!this.isLocked) return;
      if (forget) this.forget();
      rmSync(this.lockPath, { force: true });
    } catch {
      // The request has its outcome already, and a lock that is left goes stale.
    }
  }

  private readRemnant(partSize: number): Omit<Remnant, 'lastBytes'> | undefined {
    const text = readFileSync(this.statePath, 'utf8');
    const { format, request, ...version } = JSON.parse(text) as Record<string, unknown>;
    if (format !== FORMAT || request !== this.request || !isVersion(version)) return undefined;
    const { length = Infinity } = version;
    // A file that was whole but for its name still needs one byte, for the server to confirm the version.
    const size = Math.min(partSize, length - 1);
    return size > 0 && partSize <= length ? { version, size } : undefined;
  }

  private share(size: number, open: SharedFile['open']): SharedFile {
    const path = this.partPath;
    const remove = (): void => {
      if (this.isOurs) rmSync(path, { force: true });
    };
    return { path, size, open, remove, withdraw: () => this.withdraw() };
  }

  private withdraw(): string {
    if (!this.isOurs) throw taken();
    const path = this.withdrawnPathOf(THIS_PROCESS);
    renameSync(this.partPath, path);
    if (this.held!.isAt(path)) return path;
    rmSync(path, { force: true });
    throw taken();
  }

  private withdrawnPathOf(owner: string): string {
    return `${this.partPath}-${digestOf(owner).slice(0, 16)}`;
  }

  private get isOurs(): boolean {
    return this.isLocked && this.held?.isAt(this.partPath) === true;
  }

  private hold(): HeldFile {
    this.letGo();
    return (this.held = new HeldFile(this.partPath));
  }

  private letGo(): void {
    const { held } = this;
    this.held = undefined;
    held?.close();
  }

  private forget(): void {
    this.letGo();
    rmSync(this.partPath, { force: true });
    rmSync(this.statePath, { force: true });
  }

  private breakStaleLock(): void {
    const [locked, written] = [this.lockPath, this.partPath].map((path) =>
      statSync(path, { throwIfNoEntry: false }),
    );
    if (!locked) return;
    const owner = readFileSync(this.lockPath, 'utf8');
    if (owner === THIS_PROCESS) return;
    const pid = Number(/^([1-9]\d*) [\d.]+$/.exec(owner)?.[1]);
    const silence = Date.now() - Math.max(locked.mtimeMs, written?.mtimeMs ?? 0);
    if (pid !== process.pid && isAlive(pid) && silence <= LONGEST_SILENCE) return;
    // Its owner may have been about to give the file its final name.
    const withdrawn = this.withdrawnPathOf(owner);
    if (existsSync(withdrawn)) renameSync(withdrawn, this.partPath);
    rmSync(this.lockPath, { force: true });
  }
}

function taken(): Error {
  return new Error('another download has taken its partial file');
}

/** Returns the descriptor if it passes the check. Otherwise closes it, and throws. */
function checked(fd: number, check: (fd: number) => boolean): number {
  try {
    if (check(fd)) return fd;
    throw taken();
  } catch (error) {
    closeSync(fd);
    throw error;
  }
}

function isAlive(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) === 'EPERM';
  }
}

function isVersion(value: Partial<Record<keyof ResourceVersion, unknown>>): value is ResourceVersion {
  const { resource, etag, lastModified, length } = value;
  const validators = [etag, lastModified].filter((each) => each !== undefined);
  return (
    typeof resource === 'string' &&
    validators.length > 0 &&
    validators.every((each) => typeof each === 'string' && /^[ -~\x80-\xff]+$/.test(each)) &&
    (length === undefined || Number.isSafeInteger(length))
  );
}
