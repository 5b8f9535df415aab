import { createHash } from 'node:crypto';
import { Entry, type EntryData } from './entry.js';
import { NO_ENTRIES } from './entry-store.js';

// What a store holds. Released formats must stay readable: spec/node/cache/entry-format-1.json is a sample.

const VERSION = 1;

type Written = Omit<EntryData, 'body'> & { body: string | null };

export function digestOf(text: string): string {
  return createHash('sha256').update(text).digest('base64url');
}

/** A key holds a URL and credentials, so a store sees only its digest. */
export function storeKeyOf(key: string): string {
  return `multiclient:cache:${digestOf(key)}`;
}

/** Where a URL's mark is kept, or without one, the mark that all URLs share. */
export function markKeyOf(href?: string): string {
  return `multiclient:mark:${href === undefined ? 'all' : digestOf(href)}`;
}

export function writeEntries(storeKey: string, entries: readonly Entry[]): string {
  const written = entries.map(({ data }): Written => ({
    ...data,
    body: data.body?.toString('base64') ?? null,
  }));
  return JSON.stringify({ version: VERSION, checksum: checksumOf(storeKey, written), entries: written });
}

/** None, unless the value is whole and was written under this key. */
export function readEntries(storeKey: string, value: unknown): readonly Entry[] {
  try {
    const { version, checksum, entries } = (typeof value === 'string' ? JSON.parse(value) : value) as {
      version: unknown;
      checksum: unknown;
      entries: Written[];
    };
    if (version !== VERSION || checksum !== checksumOf(storeKey, entries)) return NO_ENTRIES;
    return entries.map(
      (each) =>
        new Entry({ ...each, body: each.body === null ? undefined : Buffer.from(each.body, 'base64') }),
    );
  } catch {
    return NO_ENTRIES;
  }
}

function checksumOf(storeKey: string, written: Written[]): string {
  return digestOf(storeKey + JSON.stringify(written));
}
