import { createHash, randomBytes } from 'node:crypto';
import { accessSync, constants, mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { asUsage } from '../usage.js';
import { haveSameBytes, moveIfFree, sizeOf } from './files.js';
import { Journal } from './journal.js';
import type { Name } from './names.js';

/** One download's place in the folder. */
export interface Place {
  /** Where the body is saved until it is whole. */
  readonly temporary: string;
  /** What the journal knows it by. */
  readonly request: string;
  /** The name that is kept free for it. */
  file?: string | undefined;
  /** A file that no journal line explains, and that a run without `--continue` may have saved for this request. */
  twin?: string | undefined;
}

const folded = (name: string): string => name.normalize().toLowerCase();

/** The folder of `-o`. A body is saved under a name of ours, and gets its real one only when it is whole. */
export class OutputFolder {
  private readonly path: string;
  private readonly continues: boolean;
  private readonly journal: Journal;
  /** Folded, since the folder may be on a file system that ignores case, or be copied to one. */
  private readonly reserved = new Set<string>();
  /** For each name, the last number tried. Counting from 1 each time would be quadratic for URLs that end alike. */
  private readonly numbers = new Map<string, number>();
  private readonly twinNumbers = new Map<string, number>();
  private readonly repeats = new Map<string, number>();

  constructor(path: string, continues: boolean) {
    this.path = path;
    this.continues = continues;
    this.journal = asUsage(() => {
      mkdirSync(path, { recursive: true });
      accessSync(path, constants.W_OK);
      return new Journal(path);
    }, '-o: ');
    for (const file of this.journal.files) this.reserved.add(folded(file));
  }

  /** `asked` is whatever tells this request from others. One that is listed twice gets two places. */
  placeFor(asked: unknown, { extension }: Name): Place {
    const request = this.continues ? this.digestOf(asked) : randomBytes(8).toString('hex');
    // It ends as the real name will, since that decides whether a compressed file is unpacked.
    const place: Place = { request, temporary: this.pathOf(`.multiclient-${request}.done${extension}`) };
    const known = this.journal.find(request);
    if (known && !known.unnamed && sizeOf(this.pathOf(known.file)) === undefined) place.file = known.file;
    return place;
  }

  /** What an earlier run saved in this place, if the file is still as it was left. */
  finished({ request, temporary }: Place): { status: number; file: string } | undefined {
    const known = this.journal.find(request);
    if (!known || known.unnamed || sizeOf(this.pathOf(known.file)) !== known.size) return undefined;
    rmSync(temporary, { force: true });
    return { status: known.status, file: this.pathOf(known.file) };
  }

  /** Notes that a body is whole, though it cannot have its name yet. */
  postpone({ request, temporary }: Place, { stem, extension }: Name, status: number): void {
    if (this.continues)
      this.journal.add({
        request,
        file: stem + extension,
        size: sizeOf(temporary) ?? 0,
        status,
        unnamed: true,
      });
  }

  /** What an earlier run left so, with the name that it asked for. */
  postponed({ request, temporary }: Place): { status: number; file: string } | undefined {
    const known = this.journal.find(request);
    return known?.unnamed && sizeOf(temporary) === known.size ? known : undefined;
  }

  /** Removes a body that waits for its name. */
  discard({ temporary }: Place): void {
    rmSync(temporary, { force: true });
  }

  /** Names go to those who ask first, so this is called in the list's order. */
  reserve(place: Place, name: Name): void {
    if (place.file !== undefined) return;
    if (this.continues) place.twin = this.next(name, this.twinNumbers, true);
    place.file = this.next(name, this.numbers, false);
  }

  /** Gives a whole body its name, or the next one if that was taken meanwhile, and returns its path. */
  keep(place: Place, name: Name, status: number): string {
    const { request, temporary } = place;
    const size = sizeOf(temporary) ?? 0;
    // Before the file appears, so that none is ever there without its line.
    const record = (file: string): void => {
      if (this.continues) this.journal.add({ request, file, size, status });
    };
    try {
      this.reserve(place, name);
      if (place.twin !== undefined && haveSameBytes(temporary, this.pathOf(place.twin))) {
        record(place.twin);
        return this.pathOf(place.twin);
      }
      for (; ; place.file = this.next(name, this.numbers, false)) {
        const path = this.pathOf(place.file!);
        if (sizeOf(path) !== undefined) continue;
        record(place.file!);
        if (moveIfFree(temporary, path)) return path;
      }
    } finally {
      rmSync(temporary, { force: true });
    }
  }

  pathOf(file: string): string {
    return join(this.path, file);
  }

  /** Reserves the next free name of `a.pdf`, `a-2.pdf` and so on; for a twin, the next one if a file has it. */
  private next({ stem, extension }: Name, numbers: Map<string, number>, isTwin: boolean): string | undefined {
    const key = folded(stem + extension);
    for (let number = (numbers.get(key) ?? 0) + 1; ; number++) {
      const file = `${stem}${number > 1 ? `-${number}` : ''}${extension}`;
      if (this.reserved.has(folded(file))) continue;
      const exists = sizeOf(this.pathOf(file)) !== undefined;
      if (exists && !isTwin) continue;
      numbers.set(key, number);
      if (exists !== isTwin) return undefined;
      this.reserved.add(folded(file));
      return file;
    }
  }

  private digestOf(asked: unknown): string {
    const digest = createHash('sha256').update(JSON.stringify(asked)).digest('hex').slice(0, 32);
    const count = (this.repeats.get(digest) ?? 0) + 1;
    this.repeats.set(digest, count);
    return count > 1 ? `${digest}-${count}` : digest;
  }
}
