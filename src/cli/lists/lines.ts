import { isUtf8 } from 'node:buffer';

export interface Line {
  readonly number: number;
  readonly text: string;
  /** Why `text` is not what the author wrote, if it is not. */
  readonly problem?: string | undefined;
}

export const LONGEST_LINE = 65_536;
export const NOT_UTF8 = 'it is not UTF-8, and its code page is unknown; save the list as UTF-8';

/**
 * Splits bytes into lines as they come, in UTF-8 or UTF-16 and with any line ends. Each line of an 8-bit file
 * is decoded alone, so that one in a legacy code page spoils no other.
 */
export class LineSplitter {
  private start: Buffer | undefined = Buffer.alloc(0);
  private utf16: InstanceType<typeof TextDecoder> | undefined;
  private partial = '';
  private afterCarriageReturn = false;
  private count = 0;

  /** The lines that a chunk completes. Without a chunk, the input has ended. Throws if it is not text. */
  split(chunk?: Buffer): Line[] {
    let bytes = chunk ?? Buffer.alloc(0);
    if (this.start) {
      bytes = this.start = Buffer.concat([this.start, bytes]);
      if (chunk && bytes.length < 4) return [];
      this.start = undefined;
      this.detect(bytes);
    }
    let text = this.utf16?.decode(bytes, { stream: chunk !== undefined }) ?? bytes.toString('latin1');
    if (text) {
      const splitLineEnd = this.afterCarriageReturn && text.startsWith('\n');
      this.afterCarriageReturn = text.endsWith('\r');
      if (splitLineEnd) text = text.slice(1);
    }
    const pieces = (this.partial + text).split(/\r\n?|\n/);
    // One character past the limit is enough to know that the line is too long.
    this.partial = pieces.pop()!.slice(0, LONGEST_LINE + 1);
    if (!chunk && this.partial) pieces.push(this.partial);
    return pieces.map((piece) => this.toLine(piece));
  }

  private detect(start: Buffer): void {
    const signature = start.toString('hex', 0, 4);
    if (/^(fffe0000|0000feff|..000000|000000..)/.test(signature))
      throw new Error('it is UTF-32; save it as UTF-8');
    if (/^(504b0304|d0cf11e0|1f8b|425a68|fd377a58|28b52ffd|25504446|7b5c7274)/.test(signature)) {
      throw new Error('it is an archive or a document; save it as plain text, or a spreadsheet as CSV');
    }
    const encoding = utf16Of(start);
    if (encoding) this.utf16 = new TextDecoder(encoding);
  }

  private toLine(piece: string): Line {
    const number = ++this.count;
    if (piece.length > LONGEST_LINE) {
      return {
        number,
        text: `${piece.slice(0, 80)}…`,
        problem: `it is longer than ${LONGEST_LINE} characters`,
      };
    }
    if (this.utf16 || !/[\x80-\xff]/.test(piece)) return { number, text: piece };
    const bytes = Buffer.from(piece, 'latin1');
    if (isUtf8(bytes)) return { number, text: bytes.toString() };
    // A no-break space at either end is the same byte in every Windows code page.
    const text = piece.replaceAll(/^ *\xa0+|(?<!\xa0)\xa0+ *$/g, ' ').replaceAll(/[\x80-\xff]/g, '\ufffd');
    return { number, text, problem: NOT_UTF8 };
  }
}

/** Which UTF-16 a file with these first bytes is in, if any. */
export function utf16Of(start: Buffer): string | undefined {
  const signature = start.toString('hex', 0, 2);
  if (/^(fffe|..00)/.test(signature)) return 'utf-16le';
  return /^(feff|00)/.test(signature) ? 'utf-16be' : undefined;
}
