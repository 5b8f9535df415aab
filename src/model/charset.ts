import { TextDecoder } from 'node:util';

/** How far into a document its declaration is looked for. Real pages overrun the standard's 1024 bytes. */
const SNIFF_LENGTH = 4096;

const PARAMETER = /;\s*([^=;\s]+)\s*=\s*(?:"([^"]*)"?|([^;,]*))/g;
const XML_DECLARATION = /^\s*<\?xml\s[^>]*?encoding\s*=\s*["']([^"']+)/;
const COMMENT_OR_META = /<!--.*?(?:-->|$)|<meta[\s/](?:"[^"]*"|'[^']*'|[^>"'])*/gis;
const ATTRIBUTE = /([^\s=/]+)\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s"']+))/g;

/** Decodes a body as a browser would. A `charset` from the caller overrides everything, and must exist. */
export function decodeText(body: Buffer, contentType = '', charset?: string): string {
  const encoding =
    charset === undefined
      ? (fromByteOrderMark(body) ??
        fromContentType(contentType) ??
        fromDocument(body, contentType) ??
        'utf-8')
      : new TextDecoder(charset).encoding;
  if (encoding === 'utf-8') return body.toString('utf8', fromByteOrderMark(body) === 'utf-8' ? 3 : 0);
  // Node.js 20 reads windows-1252 as Latin-1 unless it is streaming, and GBK without its four-byte characters.
  const decoder = new TextDecoder(encoding === 'gbk' ? 'gb18030' : encoding);
  return decoder.decode(body, { stream: true }) + decoder.decode();
}

function fromByteOrderMark(body: Buffer): string | undefined {
  if (body[0] === 0xef && body[1] === 0xbb && body[2] === 0xbf) return 'utf-8';
  if (body[0] === 0xff && body[1] === 0xfe) return 'utf-16le';
  if (body[0] === 0xfe && body[1] === 0xff) return 'utf-16be';
  return undefined;
}

function fromContentType(contentType: string): string | undefined {
  if (!contentType.includes(';')) return undefined;
  for (const [, name = '', quoted, bare] of contentType.matchAll(PARAMETER)) {
    if (name.toLowerCase() === 'charset') return knownEncoding(quoted ?? bare);
  }
  return undefined;
}

function fromDocument(body: Buffer, contentType: string): string | undefined {
  // JSON or plain text may quote a meta tag without being governed by it.
  if (contentType && !/html|xml/i.test(contentType)) return undefined;
  const start = body.toString('latin1', 0, SNIFF_LENGTH);
  if (!contentType && !/^\s*</.test(start)) return undefined;
  const encoding = knownEncoding(XML_DECLARATION.exec(start)?.[1]) ?? fromMetaTags(start);
  // A declaration that could be read as ASCII is not in UTF-16, whatever it says.
  return encoding?.startsWith('utf-16') ? 'utf-8' : encoding;
}

function fromMetaTags(html: string): string | undefined {
  for (const [tag] of html.matchAll(COMMENT_OR_META)) {
    if (tag.startsWith('<!--')) continue;
    const attributes = new Map<string, string>();
    for (const [, name = '', double, single, bare] of tag.matchAll(ATTRIBUTE)) {
      attributes.set(name.toLowerCase(), double ?? single ?? bare?.replace(/\/$/, '') ?? '');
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
  if (label === 'utf-8' || label === 'UTF-8') return 'utf-8';
  try {
    return new TextDecoder(label.replaceAll(/["']/g, '').trim()).encoding;
  } catch {
    return undefined;
  }
}
