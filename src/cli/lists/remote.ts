import type { HttpResponse } from '../../index.js';
import { UsageError } from '../usage.js';
import type { Entry } from './entry.js';
import { type ListOptions, readList } from './read-list.js';

/** How many indexes may stand above a sitemap, and how many sitemaps one list may lead to. */
const DEEPEST = 3;
const MOST_SITEMAPS = 50_000;
/** A sitemap may have 50 MB. */
export const LARGEST_LIST = 64 * 1024 * 1024;
const SLICE = 64 * 1024;

/** Resolves to a list's whole response, or rejects with why there is none. */
export type FetchList = (url: string) => Promise<HttpResponse>;

/** Reads the lists that one `-i` leads to over HTTP, each when it is needed. */
export class RemoteLists {
  private readonly fetchList: FetchList;
  private readonly options: ListOptions;
  private readonly hasCredentials: boolean;
  private readonly seen = new Set<string>();
  /** Those of the list that was given. For a file, that of the first sitemap that it names. */
  private origins: string[] = [];

  constructor(fetchList: FetchList, options: ListOptions, hasCredentials: boolean) {
    this.hasCredentials = hasCredentials;
    this.fetchList = fetchList;
    this.options = { ...options, isPipe: false, limit: LARGEST_LIST };
  }

  /** `above` are the indexes that led here. */
  async *read(url: string, above: string[] = []): AsyncGenerator<Entry[], void> {
    const { body, url: answered } = await this.fetchList(url);
    if (this.origins.length === 0)
      this.origins = (this.hasCredentials ? [url] : [url, answered]).map((each) => new URL(each).origin);
    const options = { ...this.options, indexedAt: above.length > 0 ? answered : undefined };
    const batches = this.follow(readList(slicesOf(body), options), [...above, new URL(url).href]);
    for await (const batch of batches) yield batch.map((entry) => this.confined(entry));
  }

  /** The same batches, with the entries of each sitemap in the place of its name. */
  async *follow(batches: AsyncIterable<Entry[]>, above: string[]): AsyncGenerator<Entry[], void> {
    for await (const batch of batches) {
      if (!batch[0]?.isList) yield batch;
      else for (const entry of batch) yield* this.readSitemap(entry, above);
    }
  }

  private async *readSitemap(entry: Entry, above: string[]): AsyncGenerator<Entry[], void, void> {
    if (entry.problem) return yield [entry];
    const { href, origin } = new URL(entry.url);
    const problem = this.obstacleTo(href, origin, above);
    if (problem) return yield [{ ...entry, problem }];
    if (this.seen.has(href)) return;
    if (this.seen.add(href).size > MOST_SITEMAPS)
      throw new TooMany(`it leads to more than ${MOST_SITEMAPS} sitemaps`);
    try {
      yield* this.read(href, above);
    } catch (error) {
      if (error instanceof TooMany || error instanceof UsageError) throw error;
      yield [{ ...entry, problem: `the sitemap cannot be read: ${(error as Error).message}` }];
    }
  }

  /** The user has not seen the hosts that a server's list names, and so has not meant credentials for them. */
  private confined(entry: Entry): Entry {
    if (!this.hasCredentials || entry.problem) return entry;
    const isOwn = (url: string): boolean => URL.canParse(url) && this.origins.includes(new URL(url).origin);
    return isOwn(entry.url)
      ? { ...entry, mirrors: entry.mirrors?.filter(isOwn) }
      : {
          ...entry,
          problem:
            'it is on another origin than its list, and would get your credentials; give the list as a file to allow that',
        };
  }

  private obstacleTo(href: string, origin: string, above: string[]): string | undefined {
    if (this.origins.length === 0) this.origins = [origin];
    if (!this.origins.includes(origin))
      return 'the sitemap is on another origin than its index; give it with -i';
    if (above.includes(href)) return 'the sitemap indexes name each other';
    return above.length > DEEPEST ? `the sitemap stands below more than ${DEEPEST} indexes` : undefined;
  }
}

class TooMany extends Error {}

async function* slicesOf(body: Buffer): AsyncGenerator<Buffer> {
  for (let at = 0; at < body.length; at += SLICE) yield body.subarray(at, at + SLICE);
}
