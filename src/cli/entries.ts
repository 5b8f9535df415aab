import { createReadStream, existsSync, fstatSync, openSync, statSync } from 'node:fs';
import type { Readable } from 'node:stream';
import { asUsage, UsageError } from './arguments.js';
import { type Line, LineSplitter } from './lines.js';

/** One URL that the user asked for. */
export interface Entry {
  /** With a scheme, unless there is a `problem`. */
  readonly url: string;
  /** Its line, if it came from a list. */
  readonly line?: number | undefined;
  /** Why it cannot be fetched. */
  readonly problem?: string | undefined;
}

/** With the invisible characters that copying and pasting leaves, and the end mark of DOS files. */
const PADDING = /[\s\p{Cf}\p{Cc}]/u;

/** Reads one URL as a person would have written it. */
export function entryOf(written: string): Entry {
  const text = trim(written).replace(/^(?:"([^"]*)"|'(.*)'|<(.*)>)$/s, '$1$2$3');
  const refuse = (problem: string): Entry => ({ url: text, problem });
  if (/\t|"[,;]|[,;]"/.test(text)) return refuse('it has several columns; keep only the URL');
  if (/[\s\p{Cc}]/u.test(text))
    return refuse('it holds a space or a control character; write a space as %20');
  const scheme = /^([a-z][a-z\d+.-]*):(?!\d+(?:[/?#]|$))/i.exec(text)?.[1];
  if (scheme && !/^https?$/i.test(scheme)) return refuse('only http and https URLs can be fetched');
  const url = scheme ? text : `http://${text.replace(/^\/\//, '')}`;
  // URL would find a host in a bare path, and an IP address in a bare number.
  const hasHost =
    /^https?:\/\/(?:[^/?#]*@)?[\p{L}\p{N}_%[]/iu.test(url) && !/^\d+(?:[.,]\d+){0,2}$/.test(text);
  const parsed = hasHost && URL.parse(url);
  return parsed && !/[,;]/.test(parsed.host) ? { url } : refuse('it is not a valid URL');
}

function entryOfArgument(text: string): Entry {
  const isList = text === '-' || (existsSync(text) && statSync(text).isFile());
  return isList
    ? { url: text, problem: 'to read it as a list, use -i; to fetch it, start with http://' }
    : entryOf(text);
}

/** A list's line as an entry. Blank lines and comments are none. */
export function entryOfLine({ number, text, problem }: Line): Entry | undefined {
  const content = trim(trim(text).replace(/(?:^|\s)#.*/s, ''));
  if (!content) return undefined;
  // Bytes that could not be decoded do no harm in a comment.
  const spoilt = problem && (content.includes('\ufffd') || !text.includes('\ufffd'));
  return { ...(spoilt ? { url: content, problem } : entryOf(content)), line: number };
}

function trim(text: string): string {
  let [start, end] = [0, text.length];
  while (start < end && PADDING.test(text[start]!)) start++;
  while (end > start && PADDING.test(text[end - 1]!)) end--;
  return text.slice(start, end);
}

/** All the URLs of a run: the arguments, then the lists, which are read only as fast as they are used. */
export class Entries implements AsyncIterable<Entry> {
  private readonly urls: string[];
  private readonly lists: { name: string; open: () => Readable }[] = [];
  /** Of all lists together; `Infinity` if one is a pipe. */
  private size = 0;
  private bytesRead = 0;
  private found = 0;
  private exhausted = false;

  /** Opens the lists at once, so that a wrong name stops the run before anything is sent. */
  constructor(urls: string[], lists: string[]) {
    this.urls = urls;
    for (const name of lists) {
      const fd = name === '-' ? 0 : asUsage(() => openSync(name, 'r'), '-i: ');
      const stats = fstatSync(fd);
      if (stats.isDirectory()) throw new UsageError(`-i: ${name} is a folder`);
      this.size += stats.isFile() ? stats.size : Infinity;
      this.lists.push({ name, open: () => (name === '-' ? process.stdin : createReadStream(name, { fd })) });
    }
  }

  /** How many there are in all. Until the lists are read to their end, it is an estimate or unknown. */
  get total(): { count: number; exact: boolean } | undefined {
    const exact = this.exhausted || this.bytesRead === this.size;
    if (!exact && (this.size === Infinity || this.bytesRead === 0)) return undefined;
    return {
      count: this.urls.length + Math.round(this.found * (exact ? 1 : this.size / this.bytesRead)),
      exact,
    };
  }

  async *[Symbol.asyncIterator](): AsyncIterator<Entry> {
    yield* this.urls.map(entryOfArgument);
    for (const { name, open } of this.lists) {
      const splitter = new LineSplitter();
      try {
        for await (const chunk of open() as AsyncIterable<Buffer>) {
          this.bytesRead += chunk.length;
          yield* this.entriesOf(splitter.split(chunk), name);
        }
        yield* this.entriesOf(splitter.split(), name);
      } catch (error) {
        yield { url: name, problem: `the list cannot be read: ${(error as Error).message}` };
      }
    }
    this.exhausted = true;
  }

  private entriesOf(lines: Line[], list: string): Entry[] {
    const entries = lines.map(entryOfLine).filter((entry) => entry !== undefined);
    this.found += entries.length;
    if (this.lists.length === 1) return entries;
    return entries.map((entry) =>
      entry.problem ? { ...entry, problem: `in ${list}, ${entry.problem}` } : entry,
    );
  }
}
