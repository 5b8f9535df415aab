import {
  type Entry,
  entryOfLine,
  entryOfPart,
  holdsAddress,
  isHeading,
  isPlainHeading,
  isTotal,
  type LineReader,
  trim,
} from './entry.js';
import { entryOfJson } from './json-line.js';
import type { Line } from './lines.js';

/** A list with one URL or one JSON object on each line, and perhaps aria2's options below a URL. */
export class PlainReader implements LineReader {
  private readonly warn: (message: string) => void;
  private readonly ignored = new Set<string>();
  /** The last entry, which an `out=` or a `checksum=` may still follow. */
  private held: Entry | undefined;
  /** Neither a URL nor a heading has come yet. */
  private isFirst = true;

  /** Lines up to this one stand above the list's heading. */
  private readonly titleEnd: number;

  /** `sample` is the list's first lines. */
  constructor(sample: Line[], warn: (message: string) => void) {
    this.warn = warn;
    const start = sample.findIndex((line) => entryOfLine(line) && holdsAddress(trim(line.text)));
    const above = sample.slice(0, Math.max(start, 0));
    const heading = above.findLast((line) => isHeading(entryOfLine(line)?.url ?? ''));
    // Without one, a title is set off by an empty line.
    const gap = above.findLast(({ text }, at) => !trim(text) && /\S \S/.test(above[at - 1]?.text ?? ''));
    const end = (heading ?? gap)?.number ?? 0;
    const title = above.filter((line) => line.number < end && entryOfLine(line));
    // Paths, file names and records are lines that went wrong.
    const isTitle = title.length <= 3 && !title.some(({ text }) => /^[{/]|\.[a-z]\w{1,4}$/i.test(trim(text)));
    this.titleEnd = isTitle ? end : 0;
  }

  read(line: Line): Entry[] {
    const text = trim(line.text);
    const [, option, value = ''] = /^([a-z][a-z\d-]*)\s*=(.*)$/is.exec(text) ?? [];
    if (option?.toLowerCase() === 'out') return this.name(trim(value), line);
    if (option?.toLowerCase() === 'checksum') return this.expect(trim(value), line);
    if (option && /^\s/.test(line.text)) return this.ignore(option, line);

    if (line.number < this.titleEnd) return [];
    const entry = text.startsWith('{')
      ? entryOfJson(text, line)
      : (this.withMirrors(line) ?? entryOfLine(line));
    if (!entry || (entry.problem && isTotal([text]))) return [];
    const { isFirst } = this;
    this.isFirst &&= entry.problem !== undefined && !isHeading(entry.url);
    if (entry.problem && (isFirst ? isHeading(entry.url) : isPlainHeading(text))) return [];
    const ready = this.flush();
    this.held = entry;
    return ready;
  }

  flush(): Entry[] {
    const { held } = this;
    this.held = undefined;
    return held ? [held] : [];
  }

  private withMirrors(line: Line): Entry | undefined {
    const all = mirrorsIn(line)?.map((cell) => entryOfPart(cell, line));
    const [first, ...rest] = all?.filter(({ problem }) => !problem) ?? [];
    if (!first) return all?.[0];
    const nameOf = ({ url }: Entry): string | undefined => url.split('?')[0]!.split('/').at(-1);
    if (rest.some((each) => nameOf(each) !== nameOf(first)) && !this.ignored.has('\t')) {
      this.ignored.add('\t');
      this.warn(
        `line ${line.number}: its URLs are taken for mirrors of one file; if it is a table, choose with --column`,
      );
    }
    return { ...first, mirrors: rest.map(({ url }) => url) };
  }

  private name(out: string, { number, text, problem }: Line): Entry[] {
    if (!this.held) return [{ url: trim(text), line: number, problem: 'out= must come right after its URL' }];
    const unsafeToReuse = problem && out.includes('\ufffd') && !this.held.problem;
    this.held = unsafeToReuse ? { ...this.held, line: number, problem } : { ...this.held, out };
    return [];
  }

  private expect(checksum: string, { number, text }: Line): Entry[] {
    const { held } = this;
    if (!held) return [{ url: trim(text), line: number, problem: 'checksum= must come right after its URL' }];
    const isSecond = held.checksum !== undefined && held.checksum.toLowerCase() !== checksum.toLowerCase();
    this.held =
      isSecond && !held.problem
        ? { ...held, line: number, problem: 'its URL has a checksum already; keep one of them' }
        : { ...held, checksum };
    return [];
  }

  private ignore(option: string, { number }: Line): Entry[] {
    if (!this.ignored.has(option))
      this.warn(`line ${number}: of aria2's options only out= and checksum= are used, not ${option}=`);
    this.ignored.add(option);
    return [];
  }
}

/** The URLs of a line that has several with tabs between, and nothing else, as aria2's mirrors are written. */
export function mirrorsIn({ text }: Line): string[] | undefined {
  const cells = text.includes('\t') ? text.split('\t').map(trim).filter(Boolean) : [];
  return cells.length > 1 && cells.every((cell) => /^(https?|s?ftp):\/\/\S+$/i.test(cell))
    ? cells
    : undefined;
}
