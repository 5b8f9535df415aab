import { createReadStream, fstatSync, openSync } from 'node:fs';
import type { Command } from '../arguments.js';
import { isSecret } from '../text.js';
import { asUsage, UsageError } from '../usage.js';
import { type Entry, entryOfArgument } from './entry.js';
import { readList } from './read-list.js';
import { type FetchList, RemoteLists } from './remote.js';

interface List {
  readonly isPipe: boolean;
  readonly batches: AsyncGenerator<Entry[], void>;
  first?: Entry[];
}

/** All the URLs of a run: the arguments, then the lists, which are read only as fast as they are used. */
export class Entries implements AsyncIterable<Entry> {
  private readonly urls: string[];
  private readonly lists: List[] = [];
  /** Of all lists together; `Infinity` if one is a pipe or is fetched. */
  private size = 0;
  private bytesRead = 0;
  private found = 0;
  private unread = 0;
  /** Set if the run reads no bodies, until a checksum has been met. */
  private warnOfChecksums: (() => void) | undefined;

  /** Opens the lists at once, so that a wrong name stops the run before anything is sent. */
  constructor(
    { urls, lists, column, headers, client, method, skipsBody }: Command,
    fetchList: FetchList,
    warn: (message: string) => void,
  ) {
    this.urls = urls;
    this.unread = lists.length;
    if (skipsBody || method?.toUpperCase() === 'HEAD')
      this.warnOfChecksums = () => warn('checksums are not checked, because no bodies are read');
    const hasCredentials = client.auth !== undefined || [...headers.keys()].some(isSecret);
    for (const name of lists) {
      const isUrl = /^https?:\/\//i.test(name);
      if (isUrl && !URL.canParse(name)) throw new UsageError('-i: it is not a valid URL');
      const label = name === '-' ? 'standard input' : isUrl ? name.replace(/\/\/[^/?#]*@/, '//') : name;
      const options = { column, isPipe: false, warn: (message: string) => warn(`${label}: ${message}`) };
      const remote = new RemoteLists(
        (url) => ((this.size = Infinity), fetchList(url)),
        options,
        hasCredentials,
      );
      if (isUrl) {
        this.size = Infinity;
        this.lists.push({ isPipe: false, batches: this.batchesOf(label, remote.read(name)) });
        continue;
      }
      const fd = name === '-' ? 0 : asUsage(() => openSync(name, 'r'), '-i: ');
      const stats = fstatSync(fd);
      if (stats.isDirectory()) throw new UsageError(`-i: ${name} is a folder`);
      const isPipe = !stats.isFile();
      this.size += isPipe ? Infinity : stats.size;
      const batches = remote.follow(readList(this.chunksOf(name, fd), { ...options, isPipe }), [name]);
      this.lists.push({ isPipe, batches: this.batchesOf(name, batches) });
    }
  }

  /** How many there are in all. Until the lists are read to their end, it is an estimate or unknown. */
  get total(): { count: number; exact: boolean } | undefined {
    const exact = this.unread === 0 || this.bytesRead === this.size;
    if (!exact && (this.size === Infinity || this.bytesRead === 0)) return undefined;
    return {
      count: this.urls.length + Math.round(this.found * (exact ? 1 : this.size / this.bytesRead)),
      exact,
    };
  }

  /** Reads the start of each file, so that a column left to choose stops the run before anything is sent. */
  async check(): Promise<void> {
    for (const list of this.lists) if (!list.isPipe) list.first = (await list.batches.next()).value ?? [];
  }

  async *[Symbol.asyncIterator](): AsyncIterator<Entry> {
    yield* this.urls.map(entryOfArgument);
    for (const { first = [], batches } of this.lists) {
      yield* first;
      for await (const batch of batches) yield* batch;
    }
  }

  private async *chunksOf(name: string, fd: number): AsyncGenerator<Buffer> {
    for await (const chunk of (name === '-'
      ? process.stdin
      : createReadStream(name, { fd })) as AsyncIterable<Buffer>) {
      this.bytesRead += chunk.length;
      yield chunk;
    }
  }

  private async *batchesOf(name: string, batches: AsyncIterable<Entry[]>): AsyncGenerator<Entry[], void> {
    const named = (entry: Entry): Entry =>
      entry.problem && this.lists.length > 1 ? { ...entry, problem: `in ${name}, ${entry.problem}` } : entry;
    try {
      for await (const batch of batches) {
        this.found += batch.length;
        if (this.warnOfChecksums && batch.some(({ checksum }) => checksum)) {
          this.warnOfChecksums();
          this.warnOfChecksums = undefined;
        }
        yield batch.map(named);
      }
    } catch (error) {
      if (error instanceof UsageError)
        throw new UsageError(`${name === '-' ? 'standard input' : name}: ${error.message}`);
      this.found++;
      yield [{ url: name, problem: `the list cannot be read: ${(error as Error).message}` }];
    }
    this.unread--;
  }
}
