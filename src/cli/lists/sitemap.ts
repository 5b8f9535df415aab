import { type Entry, entryOfPart, trim } from './entry.js';
import { FEED_ROOTS, FeedLinks } from './feed.js';
import { LONGEST_LINE, utf16Of } from './lines.js';
import { notAList } from './other-formats.js';

const XML_START = /^\s*<(?:[?!]|(?:\w+:)?(?:urlset|sitemapindex|html|rss|feed|rdf)[\s>/])/i;
const NOT_DECODED = 'it is not in the encoding that the file declares; save the file as UTF-8';
/** The parser searches all open elements for each stray end tag. */
const DEEPEST = 1000;

export function isXml(start: Buffer): boolean {
  return XML_START.test(new TextDecoder(utf16Of(start)).decode(start));
}

/**
 * The `<loc>` of each `<url>`, or of each `<sitemap>` of an index, a batch for each chunk. With `indexedAt`, it may also
 * be a feed. Throws on any other XML, and on a sitemap that is cut off.
 */
export async function* readSitemap(
  start: Buffer,
  chunks: AsyncIterable<Buffer>,
  indexedAt: string | undefined,
): AsyncGenerator<Entry[], void> {
  if (/<!doctype netscape-bookmark/i.test(new TextDecoder(utf16Of(start)).decode(start)))
    throw notAList("a browser's bookmarks");
  const { default: sax } = await import('sax');
  // Not strict, because many sitemaps leave the & in their URLs unescaped.
  const parser = sax.parser(false, { lowercase: true, strictEntities: true } as object);
  const decoder = new TextDecoder(encodingOf(start));
  const path: string[] = [];
  const entries: Entry[] = [];
  let root: string | undefined;
  let feed: FeedLinks | undefined;
  let prefix = '';
  let [text, line] = ['', 0];
  const inLocation = (): boolean =>
    path.at(-2) === prefix + (root === 'urlset' ? 'url' : 'sitemap') && path.at(-1) === `${prefix}loc`;

  parser.onopentag = ({ name, attributes }) => {
    if (path.push(name) === 1) {
      prefix = name.slice(0, name.indexOf(':') + 1);
      root = name.slice(prefix.length);
      if (indexedAt && FEED_ROOTS.has(root)) feed = new FeedLinks(root, indexedAt);
      else checkRoot(root);
    }
    if (path.length > DEEPEST) throw new Error(`it has more than ${DEEPEST} elements that are not closed`);
    [text, line] = ['', parser.line + 1];
    feed?.open(name, attributes as Record<string, string>, line);
  };
  parser.ontext = parser.oncdata = (piece) => {
    if ((feed || inLocation()) && text.length <= LONGEST_LINE) text += piece;
  };
  parser.onclosetag = () => {
    if (feed) for (const link of feed.close(text)) entries.push(entryOfLocation(link.text, link.line));
    else if (inLocation())
      entries.push({ ...entryOfLocation(text, line), ...(root !== 'urlset' && { isList: true }) });
    path.pop();
  };

  for await (const chunk of chunks) {
    parser.write(decoder.decode(chunk, { stream: true }).replaceAll(/\r(?!\n|$)/g, '\n'));
    yield entries.splice(0);
  }
  if (root === undefined) throw new Error('it is XML without a <urlset>');
  if (path.length > 0) throw new Error(`the ${feed ? 'feed' : 'sitemap'} is cut off before its </${root}>`);
}

function entryOfLocation(text: string, line: number): Entry {
  if (text.length > LONGEST_LINE)
    return { url: '', line, problem: `it is longer than ${LONGEST_LINE} characters` };
  return entryOfPart(trim(text), {
    number: line,
    text,
    problem: text.includes('\ufffd') ? NOT_DECODED : undefined,
  });
}

function checkRoot(name: string): void {
  if (name === 'urlset' || name === 'sitemapindex') return;
  throw notAList(`${name === 'rss' || name === 'feed' ? 'a feed' : 'a document'} that starts with <${name}>`);
}

function encodingOf(start: Buffer): string {
  const declared = /^\s*<\?xml[^>]*encoding\s*=\s*["']([\w-]+)/i.exec(start.toString('latin1', 0, 200))?.[1];
  // A declaration that could be read byte by byte is not in UTF-16, whatever it says.
  return utf16Of(start) ?? (declared && !/^utf-?16/i.test(declared) ? declared : 'utf-8');
}
