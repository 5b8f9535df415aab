import { createHash } from 'node:crypto';
import type { ResponseHead } from '../../kernel/messages/response.js';

/** What identifies the bytes that a partial file holds. A validator means nothing at another URL. */
export interface ResourceVersion {
  /** The digest of the URL that answered. */
  readonly resource: string;
  /** The same without its query. State from before this field has none. */
  readonly path?: string | undefined;
  readonly etag: string | undefined;
  readonly lastModified: string | undefined;
  readonly length: number | undefined;
}

/** URLs are compared and stored as digests, since a query may hold a secret. */
export function digestOf(text: string): string {
  return createHash('sha256').update(text).digest('hex');
}

export function pathDigestOf(href: string): string {
  return digestOf(href.split('?', 1)[0]!);
}

/** The version of a whole response, if a range could safely continue it. */
export function versionOf(head: ResponseHead): ResourceVersion | undefined {
  const { etag, date = '', 'last-modified': lastModified, 'content-length': length } = head.headers;
  // Ranges count encoded bytes, and the same content need not be encoded the same way twice.
  if (head.status !== 200 || head.headers['accept-ranges'] === 'none' || isEncoded(head)) return undefined;
  // If-Range takes no weak ETag, nor a date in its stead (RFC 9110, 13.1.5). A date is strong only if the
  // resource could not have changed again within its second (8.8.2.2).
  const strong =
    etag === undefined ? Date.parse(date) - Date.parse(lastModified ?? '') >= 1000 : /^(?!w\/)./i.test(etag);
  return strong
    ? {
        resource: digestOf(head.url),
        path: pathDigestOf(head.url),
        etag,
        lastModified,
        length: length ? Number(length) : undefined,
      }
    : undefined;
}

export function rangeHeaders({ etag, lastModified }: ResourceVersion, from: number): Record<string, string> {
  return { range: `bytes=${from}-`, 'if-range': etag ?? lastModified!, 'accept-encoding': 'identity' };
}

/** Whether a 206 is the whole rest of that version. Some servers honour Range but not If-Range. */
export function completes(head: ResponseHead, version: ResourceVersion, from: number): boolean {
  const { etag, 'last-modified': lastModified = version.lastModified } = head.headers;
  const range = rangeOf(head);
  if (range?.first !== from || range.end !== range.total || isEncoded(head)) return false;
  const same = etag === version.etag && lastModified === (version.lastModified ?? lastModified);
  return same && (version.length ?? range.total) === range.total;
}

export function rangeOf({
  headers,
}: ResponseHead): { first: number; end: number; total: number } | undefined {
  const match = /^bytes (\d+)-(\d+)\/(\d+|\*)$/i.exec(headers['content-range'] ?? '');
  return match ? { first: Number(match[1]), end: Number(match[2]) + 1, total: Number(match[3]) } : undefined;
}

function isEncoded({ headers }: ResponseHead): boolean {
  return !/^(identity|none|)$/i.test(headers['content-encoding'] ?? '');
}
