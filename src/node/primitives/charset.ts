import loadEncodings from './load-encodings.cjs';
import { parseMimeType } from './mime-type.js';

/** How far into a document its declaration is looked for. Real pages overrun the standard's 1024 bytes. */
const SNIFF_LENGTH = 4096;

const LIST_ITEM = /(?:"(?:[^"\\]|\\.)*"?|[^,"])+/g;
const XML_TYPE = /[/+]xml$/;
const XML_DECLARATION = /^\s*<\?xml\s[^>]*?encoding\s*=\s*["']([^"']+)/;
const HTML_START = /^\s*<(?!\?xml|rss\b|feed\b|svg\b|rdf:)/i;
const MARKUP = /<!--.*?(?:-->|$)|<!\[CDATA\[.*?(?:\]\]>|$)|<[a-z](?:=\s*"[^"]*"|=\s*'[^']*'|[^>])*/gis;
/** A name without a value matches too, or it would be searched again from each of its letters. */
const ATTRIBUTE = /([^\s=/]+)(?:\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s"']+)))?/g;

/**
 * Decodes a body as a browser would. `contentType` has every such field, joined with commas. A `charset` from the
 * caller overrides everything, and must exist.
 */
export function decodeText(body: Buffer, contentType = '', charset?: string): string {
  const marked = fromByteOrderMark(body);
  const encoding =
    charset === undefined ? (marked ?? declaredEncoding(body, contentType)) : chosenEncoding(charset);
  if (encoding === 'utf-8') return body.toString('utf8', marked === 'utf-8' ? 3 : 0);
  // The standard has this for encodings that are unsafe to read.
  if (encoding === 'replacement') return body.length > 0 ? '\ufffd' : '';
  return new (loadEncodings().TextDecoder)(encoding).decode(body);
}

function chosenEncoding(charset: string): string {
  const encoding = knownEncoding(charset);
  if (encoding && encoding !== 'replacement') return encoding;
  const error = new RangeError(`The "${charset}" encoding is not supported`);
  throw Object.assign(error, { code: 'ERR_ENCODING_NOT_SUPPORTED' });
}

function fromByteOrderMark(body: Buffer): string | undefined {
  if (body[0] === 0xef && body[1] === 0xbb && body[2] === 0xbf) return 'utf-8';
  if (body[0] === 0xff && body[1] === 0xfe) return 'utf-16le';
  if (body[0] === 0xfe && body[1] === 0xff) return 'utf-16be';
  return undefined;
}

/** Responses in a row mostly have one type, which is then parsed once. */
let latest = { contentType: '', essence: '', charset: undefined as string | undefined };

function declaredEncoding(body: Buffer, contentType: string): string {
  if (contentType !== latest.contentType) latest = { contentType, ...extractMimeType(contentType) };
  const { essence, charset } = latest;
  return knownEncoding(charset) ?? fromDocument(body, essence) ?? 'utf-8';
}

/** As in the Fetch standard: the last valid type counts, with the charset of an earlier one that is the same. */
function extractMimeType(contentType: string): { essence: string; charset: string | undefined } {
  let essence = '';
  let inherited: string | undefined;
  let charset: string | undefined;
  for (const item of contentType.match(LIST_ITEM) ?? []) {
    const type = parseMimeType(item);
    if (!type || type.essence === '*/*') continue;
    const own = type.params.get('charset') ?? undefined;
    if (type.essence !== essence) inherited = own;
    essence = type.essence;
    charset = own ?? inherited;
  }
  return { essence, charset };
}

/** Only HTML has meta tags. A feed, JSON or plain text may quote one without being governed by it. */
function fromDocument(body: Buffer, essence: string): string | undefined {
  if (essence && essence !== 'text/html' && !XML_TYPE.test(essence)) return undefined;
  const start = body.toString('latin1', 0, SNIFF_LENGTH);
  const isHtml = essence ? essence === 'text/html' : HTML_START.test(start);
  const encoding =
    (isHtml ? fromMetaTags(start) : undefined) ?? knownEncoding(XML_DECLARATION.exec(start)?.[1]);
  // A declaration that could be read as ASCII is not in UTF-16, whatever it says.
  return encoding?.startsWith('utf-16') ? 'utf-8' : encoding === 'x-user-defined' ? 'windows-1252' : encoding;
}

function fromMetaTags(html: string): string | undefined {
  for (const [tag] of html.matchAll(MARKUP)) {
    if (!/^<meta[\s/]/i.test(tag)) continue;
    const attributes = new Map<string, string>();
    for (const [, name = '', double, single, bare] of tag.matchAll(ATTRIBUTE)) {
      const value = double ?? single ?? bare?.replace(/\/$/, '');
      if (value !== undefined) attributes.set(name.toLowerCase(), value);
    }
    const isContentType = attributes.get('http-equiv')?.toLowerCase() === 'content-type';
    const inContent = isContentType ? /charset\s*=\s*([^\s;]+)/i.exec(attributes.get('content') ?? '') : null;
    const encoding = knownEncoding(attributes.get('charset') ?? inContent?.[1]);
    if (encoding) return encoding;
  }
  return undefined;
}

function knownEncoding(label: string | undefined): string | undefined {
  if (!label) return undefined;
  if (/^utf-?8$/i.test(label)) return 'utf-8';
  return loadEncodings().normalizeEncoding(label.replaceAll(/["']/g, '')) ?? undefined;
}
