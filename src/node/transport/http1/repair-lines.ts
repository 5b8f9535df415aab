// The lines of a chunked body. Each function takes one with its line feed, and returns it as undici is to see
// it: the same if it is well-formed, and undefined if it makes no sense.

const TOKEN_TEXT = String.raw`[\w!#$%&'*+.^|~\x60-]+`;
const QUOTED = String.raw`"(?:[\t !#-[\]-~\x80-\xff]|\\[\t -~\x80-\xff])*"`;
const SIZE_LINE = new RegExp(
  String.raw`^[\da-f]+(?:;${TOKEN_TEXT}(?:=(?:${TOKEN_TEXT}|${QUOTED}))?)*\r\n$`,
  'i',
);
const SLOPPY_SIZE_LINE = /^[ \t]*([\da-f]+)[ \t]*(?:;[^\n]*|\r*)\n$/i;
const TRAILER = new RegExp(
  String.raw`^(?!content-length:|transfer-encoding:)${TOKEN_TEXT}:[\t -~\x80-\xff]*\r\n$`,
  'i',
);

export const CRLF = '\r\n';

export function repairSizeLine(line: string): string | undefined {
  if (SIZE_LINE.test(line)) return line;
  const size = SLOPPY_SIZE_LINE.exec(line)?.[1];
  return size && size + CRLF;
}

/** A bare line feed after a carriage return in the data is more likely a chunk that is one byte short. */
export function repairDataEnd(line: string, mayBeShort: boolean): string | undefined {
  return line === CRLF || (line === '\n' && !mayBeShort) ? CRLF : undefined;
}

/** Nothing reads trailers, so a malformed one is dropped. */
export function repairTrailer(line: string): string {
  if (line === CRLF || line === '\n') return CRLF;
  return TRAILER.test(line) ? line : '';
}
