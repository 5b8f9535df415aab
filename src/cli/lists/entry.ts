import { existsSync, statSync } from 'node:fs';
import type { HeaderValue } from '../../index.js';
import type { Line } from './lines.js';

/** One URL that the user asked for. */
export interface Entry {
  /** With a scheme, unless there is a `problem`. */
  readonly url: string;
  /** Its line, if it came from a list. */
  readonly line?: number | undefined;
  /** Why it cannot be fetched. */
  readonly problem?: string | undefined;
  /** Other URLs of the same file, to try in turn if it fails. */
  readonly mirrors?: readonly string[] | undefined;
  /** It is a sitemap or a feed that an index names, and is to be read as a list. */
  readonly isList?: true;
  /** The name that the list gives its file. */
  readonly out?: string | undefined;
  /** What its body must match, as the list wrote it: `sha-256=HEX`. */
  readonly checksum?: string | undefined;
  /** Its line has a `body`, which cannot be sent. With GET it is taken for the answer of some earlier fetch. */
  readonly hasBody?: boolean | undefined;
  /** What the list says of its request. */
  readonly options?: { method?: string; headers?: Record<string, HeaderValue>; json?: unknown } | undefined;
}

/** Turns the lines of one format into entries. */
export interface LineReader {
  read(line: Line): Entry[];
  /** Gives up what it holds back, because the input has ended, or else paused. */
  flush(ended: boolean): Entry[];
}

/** With the invisible characters that copying and pasting leaves, and the end mark of DOS files. */
const PADDING = /[\s\p{Cf}\p{Cc}]/u;
const FILE_ENDING =
  /\.(pdf|html?|php|aspx?|txt|[ct]sv|jsonl?|xml|js|css|jpe?g|png|gif|svg|webp|heic|tiff?|mp[34]|mkv|avi|wav|flac|epub|md|ya?ml|parquet|sql|dmg|msi|apk|rar|bz2|zst|iso|deb|rpm|exe|bin|dat|log|zip|t?gz|xz|tar|docx?|xlsx?|pptx?)$/i;

/** A link, or an item of a list. */
export const MARKDOWN = /^(?!https?:)[^]*?\]\(<?https?:\/\/|^(?:[-*+]|\d+[.)]) +<?https?:\/\//i;

/** No real host comes near this, and `URL` takes quadratic time over one that is not ASCII. */
const LONGEST_HOST = 4096;

/** What shows an address within other text, even if it is mistyped. */
const ADDRESS_SIGNS = [
  /:[/\\]{2,}[\p{L}\p{N}[]/u,
  /\bht{1,3}ps?(?:[:;]?[/\\]+\w|[:;/\\]+ ?[\w-]+\.\w)/i,
  /\bwww[.,]\w/i,
  /\.\p{L}{2,}(?::\d+)?[/\\]/u,
  /(?:\blocalhost|\d(?:\.\d{1,3}){3})(?::\d|\/)/i,
];

/** Reads one URL as a person would have written it. */
export function entryOf(written: string): Entry {
  const text = unquote(written);
  const refuse = (problem: string): Entry => ({ url: text, problem });
  if (MARKDOWN.test(text)) return refuse('it is Markdown; keep only the URL');
  if (/\t|"[,;]|[,;]"/.test(text)) return refuse('it has several columns; keep only the URL');
  if (/\shttps?:\/\//i.test(text)) return refuse('it has text before a URL; give each URL alone');
  if (/[\s\p{Cc}]/u.test(text))
    return refuse('it holds a space or a control character; write a space as %20');
  const scheme = /^([a-z][a-z\d+.-]*):(?!\d+(?:[/?#]|$))/i.exec(text)?.[1];
  if (scheme && !/^https?$/i.test(scheme)) return refuse('only http and https URLs can be fetched');
  const url = scheme ? text : `http://${text.replace(/^\/\//, '')}`;
  // URL would find a host in a bare path, and an IP address in a bare number.
  const hasHost =
    /^https?:\/\/(?:[^/?#]*@)?[\p{L}\p{N}_%[]/iu.test(url) && !/^\d+(?:[.,]\d+){0,2}$/.test(text);
  const host = /^https?:\/\/(?:[^/\\?#]*@)?([^/\\?#]*)/i.exec(url)?.[1] ?? '';
  const parsed = hasHost && host.length <= LONGEST_HOST && URL.parse(url);
  return parsed && !/[,;="'{}]/.test(parsed.host) ? { url } : refuse('it is not a valid URL');
}

export function entryOfArgument(text: string): Entry {
  const isList = text === '-' || (existsSync(text) && statSync(text).isFile());
  return isList
    ? { url: text, problem: 'to read it as a list, use -i; to fetch it, start with http://' }
    : entryOf(text);
}

/** Lists also hold words, file names and e-mail addresses, which must not be taken for hosts. */
export function entryOfListed(written: string): Entry {
  const entry = entryOf(written);
  const text = unquote(written);
  if (/^[^\s.]+ /.test(text) && !/^[^\s:]*:\S|https?:|[\t"]/i.test(text))
    return { url: text, problem: "it is not a URL; start a title or a note with '# '" };
  if (entry.problem || /^(https?:)?\/\//i.test(text)) return entry;
  const host = /^[^/?#]*/.exec(text)![0];
  // Some endings of files are those of domains too, such as .md and .zip.
  const isFile = FILE_ENDING.test(host) && !/^www\..+\./i.test(host);
  const hasDomain = /\.(\p{L}[\p{L}\p{M}]+|xn--[\w-]+)\.?$/iu.test(host) && !isFile;
  const isHost = hasDomain || /:\d+$|^\[|^localhost$|^\d+(\.\d+){3}$/i.test(host);
  if (isHost && !host.includes('@')) return entry;
  return { url: text, problem: 'it is not a URL; if it names a host, start it with http://' };
}

/** A plain list's line as an entry. Blank lines and comments are none. */
export function entryOfLine(line: Line): Entry | undefined {
  const content = trim(trim(line.text).replace(/(?:^|\s)#.*/s, ''));
  return content ? entryOfPart(content, line) : undefined;
}

/** The part of a line that holds its URL. Bytes that could not be decoded do no harm elsewhere in the line. */
export function entryOfPart(part: string, { number, text, problem }: Line): Entry {
  const unsafeToReuse = problem && (part.includes('\ufffd') || !text.includes('\ufffd'));
  return { ...(unsafeToReuse ? { url: part, problem } : entryOfListed(part)), line: number };
}

/** Whether a text holds something that may be meant to be fetched. Such a text is never skipped in silence. */
export function holdsAddress(text: string): boolean {
  return ADDRESS_SIGNS.some((sign) => sign.test(text)) || !entryOfListed(text).problem;
}

/** Whether a cell's first word is an address, be it mistyped. A title may mention one later. */
export function startsWithAddress(cell: string): boolean {
  return holdsAddress(/^\S*(?:(?<=\/) \S*\.\S*)?/.exec(cell)![0]);
}

/** Whether a text is what people write above a column of URLs. */
export function isHeading(text: string): boolean {
  const words =
    /(^|[\s_-])(ur[li]|(hyper)?link|href|loc|web|(web)?site|domain|host|page|add?ress)(e?s|e)?($|[\s_:-])/i;
  return (
    !/[./]|[a-z_-]\d/i.test(text) &&
    !holdsAddress(text) &&
    words.test(unquote(text).replaceAll(/(?<=[a-z])(?=[A-Z][A-Za-z])/g, ' '))
  );
}

/** Whether a row with these cells only sums up the rows above it. */
export function isTotal(cells: string[]): boolean {
  const words = /^["']?(?:grand |sub-?)?(?:totals?|totale?|sum|summe|somme|gesamt\w*|count)[\d\s:.,"']*$/i;
  return cells.some((cell) => words.test(cell)) && !cells.some(holdsAddress);
}

/** Whether a text can be nothing but a heading. */
export function isPlainHeading(text: string): boolean {
  return /^#?\s*ur[li]$/i.test(trim(text));
}

/** Whether a table's row starts as a comment does. `#` and `#1001` are cells. */
export function startsAsComment({ text }: { text: string }): boolean {
  return /^#(?!\d*[\t;,|])/.test(trim(text));
}

export function trim(text: string): string {
  let [start, end] = [0, text.length];
  while (start < end && PADDING.test(text[start]!)) start++;
  while (end > start && PADDING.test(text[end - 1]!)) end--;
  return text.slice(start, end);
}

function unquote(text: string): string {
  return trim(trim(text).replace(/^(?:"([^"]*)"|'(.*)'|<(.*)>|[“„‘](.*)[”“’])$/s, '$1$2$3$4'));
}
