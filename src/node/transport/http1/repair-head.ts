import { Failure } from '../../../kernel/errors.js';
import { TOKEN, trimSpace } from '../../../kernel/messages/headers.js';

/** A final response's head as undici is to see it, and how it says that its body ends. */
export interface Head {
  readonly text: string;
  readonly status: number;
  /** A length, or chunks. Undefined if the body ends with the connection, or undici will refuse the head. */
  readonly framing: number | 'chunked' | undefined;
}

const FIELD = String.raw`(?!content-length:|transfer-encoding:)[\w!#$%&'*+.^|~-]+:[\t -~\x80-\xff]*\r\n`;
const FRAMING = String.raw`content-length: ?(\d+)\r\n|transfer-encoding: (chunked)\r\n`;

/** A head that plainly needs no repair, as nearly all are. */
const ORDINARY = new RegExp(
  String.raw`^HTTP/1\.[01] (\d\d\d)(?: [ -~]*)?\r\n(?:${FIELD})*(?:(?:${FRAMING})(?:${FIELD})*)?\r\n`,
  'i',
);
const STATUS_LINE = /^http\/(\d\.\d)[ \t]+(\d\d\d)(?!\d)(.*)/is;
const CONTROL = /[^\t -~\x80-\xff]/g;
const COMPRESSION = /^(x-)?(gzip|deflate|compress|br|zstd)$/;

/**
 * Rewrites what curl and browsers forgive and undici does not: a sloppy status line, bare line feeds, folded or
 * malformed fields, and framing that is repeated or says nothing. A well-formed head comes back as it is, and
 * lengths that disagree are left for undici to refuse.
 */
export function repairHead(text: string): Head {
  const ordinary = text.startsWith('HTTP') && ORDINARY.exec(text);
  if (ordinary) {
    const framing = ordinary[3] ? 'chunked' : ordinary[2] === undefined ? undefined : Number(ordinary[2]);
    return { text, status: Number(ordinary[1]), framing };
  }
  const [first = '', ...lines] = text.replaceAll(/\r?\n[ \t]+/g, ' ').split(/\r?\n/);
  const [, version, status, reason = ''] = STATUS_LINE.exec(first.replaceAll(CONTROL, ' ')) ?? [];
  if (!status) return { text, status: 0, framing: undefined };
  const statusLine = `HTTP/${version} ${status}${/^[^ ]/.test(reason) ? ' ' : ''}${reason}`;
  const { fields, framing } = repairFraming(lines.flatMap(repairField));
  return { text: `${[statusLine, ...fields].join('\r\n')}\r\n\r\n`, status: Number(status), framing };
}

function repairField(line: string): string[] {
  const colon = line.indexOf(':');
  const name = trimSpace(line.slice(0, Math.max(colon, 0)));
  return TOKEN.test(name) ? [name + line.slice(colon).replaceAll(CONTROL, ' ')] : [];
}

function repairFraming(all: string[]): { fields: string[]; framing: Head['framing'] } {
  const lengthFields = all.filter((field) => /^content-length:/i.test(field));
  const codingFields = all.filter((field) => /^transfer-encoding:/i.test(field));
  const lengths = [...new Set(itemsOf(lengthFields).map((length) => length.replace(/^0+(?=\d)/, '')))];
  const named = itemsOf(codingFields).map((coding) => coding.split(';', 1)[0]!.trimEnd());
  const chunked = named.includes('chunked');
  // Words such as "identity" and "binary" describe nothing. Taken for codings, they would hide the length.
  const codings = named.filter((name) => COMPRESSION.test(name));
  if (chunked && named.findLast((name) => name === 'chunked' || COMPRESSION.test(name)) !== 'chunked') {
    throw new Failure('INVALID_RESPONSE', "the response's last transfer coding is not chunked");
  }
  const length = lengths.length === 1 && /^\d+$/.test(lengths[0]!) ? Number(lengths[0]) : undefined;
  const framing = chunked ? 'chunked' : length;

  const given = [...lengthFields, ...codingFields];
  // undici refuses a tab after either.
  const wellFormed = chunked
    ? lengths.length === 0 &&
      named.length === codings.length + 1 &&
      named.at(-1) === 'chunked' &&
      /chunked *$/i.test(codingFields.at(-1)!)
    : lengths.length === 0 || (given.length === 1 && /^[^:]*:[ \t]*\d+ *$/.test(given[0]!));
  if (wellFormed) return { fields: all, framing };

  const fields = all.filter((field) => !/^(content-length|transfer-encoding):/i.test(field));
  if (chunked) fields.push(`transfer-encoding: ${[...codings, 'chunked'].join(', ')}`);
  else {
    for (const each of lengths) fields.push(`content-length: ${each}`);
    // undici takes no transfer coding beside a length. Under this name it is undone just the same.
    if (codings.length > 0) fields.push(`content-encoding: ${codings.join(', ')}`);
  }
  return { fields, framing };
}

function itemsOf(fields: string[]): string[] {
  return fields.flatMap((field) =>
    field
      .slice(field.indexOf(':') + 1)
      .toLowerCase()
      .split(',')
      .map(trimSpace),
  );
}
