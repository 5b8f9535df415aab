import { type Entry, entryOfLine, isHeading, isPlainHeading, type LineReader, trim } from './entry.js';
import { entryOfJson } from './json-line.js';
import type { Line } from './lines.js';

/** A list with one URL or one JSON object on each line, and perhaps aria2's options below a URL. */
export class PlainReader implements LineReader {
  private readonly warn: (message: string) => void;
  private readonly ignored = new Set<string>();
  /** The last entry, which an `out=` may still follow. */
  private held: Entry | undefined;
  /** Neither a URL nor a heading has come yet. */
  private isFirst = true;

  constructor(warn: (message: string) => void) {
    this.warn = warn;
  }

  read(line: Line): Entry[] {
    const text = trim(line.text);
    const [, option, value = ''] = /^([a-z][a-z\d-]*)\s*=(.*)$/is.exec(text) ?? [];
    if (option?.toLowerCase() === 'out') return this.name(trim(value), line);
    if (option && /^\s/.test(line.text)) return this.ignore(option, line);

    const entry = text.startsWith('{') ? entryOfJson(text, line) : entryOfLine(line);
    if (!entry) return [];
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

  private name(out: string, { number, text, problem }: Line): Entry[] {
    if (!this.held) return [{ url: trim(text), line: number, problem: 'out= must come right after its URL' }];
    const unsafeToReuse = problem && out.includes('\ufffd') && !this.held.problem;
    this.held = unsafeToReuse ? { ...this.held, line: number, problem } : { ...this.held, out };
    return [];
  }

  private ignore(option: string, { number }: Line): Entry[] {
    if (!this.ignored.has(option))
      this.warn(`line ${number}: of aria2's options only out= is used, not ${option}=`);
    this.ignored.add(option);
    return [];
  }
}
