import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { type Entry, entryOfLine, type LineReader, trim } from './entry.js';
import { type Line, LineSplitter } from './lines.js';
import { isJsonArray, readJsonArray } from './json-array.js';
import { refuseOtherFormats } from './other-formats.js';
import { mirrorsIn, PlainReader } from './plain.js';
import { isXml, readSitemap } from './sitemap.js';
import { TableReader } from './table.js';
import { findLayout, mayBeTable } from './table-layout.js';

export interface ListOptions {
  /** The value of `--column`. */
  readonly column: string | undefined;
  /** Whether the input may pause for long, so that what has come must not wait for more. */
  readonly isPipe: boolean;
  /** The most bytes that it may have once it is unpacked. */
  readonly limit?: number;
  /** The URL that it came from, if a sitemap index names it. Only then may it be a feed. */
  readonly indexedAt?: string | undefined;
  warn(this: void, message: string): void;
}

/** The format is told from this many lines. */
const SAMPLE_LINES = 200;
/** Milliseconds without input after which a pipe's lines are used as they stand. */
const PAUSE = 100;

/** Tells a list's format from its content, and yields its entries in batches. Throws if it cannot be read. */
export async function* readList(
  input: AsyncIterable<Buffer>,
  options: ListOptions,
): AsyncGenerator<Entry[], void> {
  let { start, chunks } = await peek(input);
  if (start.toString('hex', 0, 2) === '1f8b')
    ({ start, chunks } = await peek(pipeline(Readable.from(chunks), createGunzip(), () => {})));
  chunks = upTo(options.limit ?? Infinity, chunks);
  if (isXml(start)) return yield* readSitemap(start, chunks, options.indexedAt);
  if (isJsonArray(start)) return yield* readJsonArray(start, chunks);

  const splitter = new LineSplitter();
  let reader: LineReader | undefined;
  let lines: Line[] = [];
  const take = (from: LineReader): Entry[] => lines.splice(0).flatMap((line) => from.read(line));
  try {
    for await (const chunk of options.isPipe ? withPauses(chunks) : chunks) {
      if (chunk) lines = lines.concat(splitter.split(chunk));
      if (!reader && (chunk ? lines.length >= SAMPLE_LINES : lines.some(holdsUrl)))
        reader = await readerFor(lines.slice(0, SAMPLE_LINES), options);
      if (reader) yield chunk ? take(reader) : [...take(reader), ...reader.flush(false)];
    }
  } catch (error) {
    if (reader) yield reader.flush(true);
    throw error;
  }
  lines = lines.concat(splitter.split());
  reader ??= await readerFor(lines, options);
  yield [...take(reader), ...reader.flush(true)];
}

function holdsUrl(line: Line): boolean {
  const entry = entryOfLine(line);
  return entry !== undefined && (!entry.problem || /https?:|^\{/i.test(line.text));
}

async function readerFor(sample: Line[], { column, warn }: ListOptions): Promise<LineReader> {
  const first = sample.map(({ text }) => trim(text)).find((text) => text && !text.startsWith('#')) ?? '';
  if (column === undefined) refuseOtherFormats(sample);
  const hasMirrors =
    sample.some((line) => new Set(mirrorsIn(line)?.map((url) => url.split('/')[2])).size > 1) &&
    sample.every(
      (line) =>
        mirrorsIn(line) || /^\s|^#|^$|^out=|^checksum=|^[a-z]+:\/\/\S+\s*$/i.test(line.text.slice(0, 2000)),
    );
  // Such a line marks an aria2 list, even if its URLs hold commas or its mirrors share a host.
  const hasChecksums = sample.some(({ text }) => /^checksum=[\w-]+=\w+$/i.test(trim(text)));
  const isPlain = first === '' || first.startsWith('{') || column === '0';
  if (isPlain || (column === undefined && (hasMirrors || hasChecksums || !mayBeTable(sample))))
    return new PlainReader(sample, warn);
  const { default: parser } = await import('papaparse');
  const layout = findLayout(parser, sample, column, warn);
  return layout ? new TableReader(parser, layout) : new PlainReader(sample, warn);
}

async function* upTo(limit: number, chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let size = 0;
  for await (const chunk of chunks) {
    if ((size += chunk.length) > limit) throw new Error(`it is larger than ${limit} bytes`);
    yield chunk;
  }
}

/** Enough of the first bytes to tell gzip and XML from text, and all the chunks still. */
async function peek(input: AsyncIterable<Buffer>): Promise<{ start: Buffer; chunks: AsyncIterable<Buffer> }> {
  const iterator = input[Symbol.asyncIterator]();
  let start = Buffer.alloc(0);
  while (start.length < 200 && !/[\w>][^]*[\r\n]/.test(start.toString('latin1'))) {
    const step = await iterator.next();
    if (step.done) break;
    start = Buffer.concat([start, step.value]);
  }
  async function* chunks(): AsyncGenerator<Buffer> {
    yield start;
    yield* { [Symbol.asyncIterator]: () => iterator };
  }
  return { start, chunks: chunks() };
}

/** The chunks, and `undefined` once in each pause between them. */
async function* withPauses(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer | undefined> {
  const iterator = chunks[Symbol.asyncIterator]();
  for (;;) {
    const next = iterator.next();
    let timer: NodeJS.Timeout | undefined;
    const pause = new Promise<undefined>((resolve) => (timer = setTimeout(resolve, PAUSE, undefined)));
    const early = await Promise.race([next, pause]).finally(() => clearTimeout(timer));
    if (!early) yield undefined;
    const step = await next;
    if (step.done) return;
    yield step.value;
  }
}
