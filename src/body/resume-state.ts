import { lstatSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { performance } from 'node:perf_hooks';
import { codeOf } from '../model/errors.js';
import { finalPathOf } from './partial-file.js';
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
}

/**
 * What `resume` keeps beside a download's path: the partial file, what it is a part of, and a lock while a request
 * is at work on it. The state is written before the file is made, and removed after it, so that a file never has
 * another's state, wherever the process dies.
 */
export class ResumeState {
  readonly partPath: string;
  private readonly statePath: string;
  private readonly lockPath: string;
  private readonly request: string;

  /** Undefined if another request is at work on this path, or its folder cannot be written. */
  static claim(path: string, href: string): ResumeState | undefined {
    try {
      const state = new ResumeState(finalPathOf(path), href);
      if (state.isLockStale()) rmSync(state.lockPath, { force: true });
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

  /** Undefined if nothing was kept for this URL, or what was is damaged or of an unknown format. */
  load(): Remnant | undefined {
    try {
      const { format, request, ...version } = JSON.parse(readFileSync(this.statePath, 'utf8')) as Record<
        string,
        unknown
      >;
      const part = lstatSync(this.partPath);
      if (format !== FORMAT || request !== this.request || !isVersion(version) || !part.isFile())
        return undefined;
      const { length = Infinity } = version;
      // A file that was whole but for its name still needs one byte, for the server to confirm the version.
      const size = Math.min(part.size, length - 1);
      return size > 0 && part.size <= length ? { version, size } : undefined;
    } catch {
      return undefined;
    }
  }

  /** Makes way for a new partial file, of this version if it has one. */
  reset(version: ResourceVersion | undefined): void {
    rmSync(this.partPath, { force: true });
    rmSync(this.statePath, { force: true });
    if (!version) return;
    const state = { format: FORMAT, request: this.request, ...version };
    writeFileSync(this.statePath, `${JSON.stringify(state)}\n`, { flag: 'wx' });
  }

  /** Gives up the lock, and with `forget` the files too. */
  release(forget: boolean): void {
    try {
      if (forget) this.reset(undefined);
      rmSync(this.lockPath, { force: true });
    } catch {
      // The request has its outcome already, and a lock that is left goes stale.
    }
  }

  private isLockStale(): boolean {
    const [locked, written] = [this.lockPath, this.partPath].map((path) =>
      statSync(path, { throwIfNoEntry: false }),
    );
    if (!locked) return false;
    const owner = readFileSync(this.lockPath, 'utf8');
    if (owner === THIS_PROCESS) return false;
    const pid = Number(/^([1-9]\d*) [\d.]+$/.exec(owner)?.[1]);
    const silence = Date.now() - Math.max(locked.mtimeMs, written?.mtimeMs ?? 0);
    return pid === process.pid || !isAlive(pid) || silence > LONGEST_SILENCE;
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
