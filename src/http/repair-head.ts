import { TOKEN } from '../model/headers.js';

const FIELD = String.raw`(?!content-length:|transfer-encoding:)[\w-]+:[\t -~\x80-\xff]*(?<![\t ])\r\n`;
const FRAMING = String.raw`content-length: ?(\d+)\r\n|transfer-encoding: chunked\r\n`;

/** A final response's head that needs no repair, as nearly all are. Captures its Content-Length. */
export const ORDINARY_HEAD = new RegExp(
  String.raw`^HTTP/1\.[01] [2-9][ -~]*\r\n(?:${FIELD})*(?:(?:${FRAMING})(?:${FIELD})*)?\r\n`,
  'i',
);

/**
 * Rewrites what curl and browsers forgive and undici does not: bare line feeds, folded or malformed fields,
 * space after a value, and a length that is repeated or stands beside chunks. Lengths that disagree are left
 * for undici to refuse.
 */
export function repairHead(head: string): string {
  const [statusLine = '', ...lines] = head.replaceAll(/\r?\n[ \t]+/g, ' ').split(/\r?\n/);
  const fields: string[] = [];
  const lengths = new Set<string>();
  for (const line of lines) {
    const colon = line.indexOf(':');
    const name = line.slice(0, Math.max(colon, 0)).trimEnd();
    const value = line
      .slice(colon + 1)
      .replaceAll(/[^ -~\x80-\xff]/g, ' ')
      .replace(/(?<! ) +$/, '');
    if (/^content-length$/i.test(name)) for (const length of value.split(',')) lengths.add(length.trim());
    else if (TOKEN.test(name)) fields.push(`${name}:${value}`);
  }
  if (!fields.some((field) => /^transfer-encoding:/i.test(field))) {
    for (const length of lengths) fields.push(`content-length: ${length}`);
  } else if (lengths.size > 0) {
    // The chunks win, but a server that is unsure where its responses end is not asked for another.
    fields.push('connection: close');
  }
  return `${[statusLine.replace(/ +/, ' '), ...fields].join('\r\n')}\r\n\r\n`;
}
