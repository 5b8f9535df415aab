import { Failure } from '../../../kernel/errors.js';
import { isBodiless } from '../../../kernel/messages/response.js';
import { type Head, repairHead } from './repair-head.js';
import { CRLF, repairDataEnd, repairSizeLine, repairTrailer } from './repair-lines.js';

const CR = 0x0d;
const LF = 0x0a;
/** How many bytes are first searched for the end of a head. */
const USUAL_HEAD = 512;
/** With room for a signature. */
const USUAL_SIZE_LINE = 128;
/** Nearly every chunk line is this short. */
const SHORT_LINE = 8;
const BLANK_LINE = /\n\r?\n/g;

/**
 * What the next byte is part of. `body` has a length, `data` is a chunk's, and `rest` runs to the connection's
 * end. In `done`, no response is due.
 */
type Part = 'head' | 'body' | 'size' | 'data' | 'dataEnd' | 'trailers' | 'rest' | 'done';

/** What came in place of a response's head is something else. */
export class NotHttp extends Failure {
  constructor() {
    super('INVALID_RESPONSE', 'the response is not HTTP');
  }
}

/**
 * The one stage between a socket and undici's strict parser. It follows each response's framing, so as to find
 * its head and its chunk lines, and rewrites those that curl would forgive. It drops interim (1xx) responses,
 * because undici fails on a 100 that it did not ask for, and whatever follows a response's end.
 *
 * Everything else is passed on uncopied, apart from a head or line that arrives in pieces.
 */
export class ResponseRepair {
  /** The latest final response's, once it has arrived. */
  head: Head | undefined = undefined;
  /** Something was repaired or left over, so the server's idea of where responses end may not be ours. */
  unsafeToReuse = false;
  private readonly limit: number;
  private part: Part = 'done';
  private method = '';
  /** Bytes left of the `body` or `data`. */
  private left = 0;
  /** The start of a head or line, and its last two bytes. */
  private held = '';
  private heldEnd = '';
  /** Bytes of this response's heads, then of its chunk extensions, and then of its trailers, which `limit` bounds. */
  private counted = 0;
  private sizeEndedInCrlf = true;
  private lastDataByte = 0;

  constructor(limit: number) {
    this.limit = limit;
  }

  /** Whether the latest response's last byte has been passed on. */
  get complete(): boolean {
    return this.part === 'done';
  }

  get endedInChunks(): boolean {
    const { head } = this;
    return this.complete && head?.framing === 'chunked' && !isBodiless(this.method, head.status);
  }

  /** The next byte starts the response to a request with this method. */
  expect(method: string): void {
    this.part = 'head';
    this.method = method;
    this.head = undefined;
    this.counted = 0;
  }

  /** Returns the bytes to pass on. Throws a `Failure` if they are not HTTP, or outgrow the limit. */
  filter(chunk: Buffer): Buffer[] {
    const passed: Buffer[] = [];
    /** The bytes from here to `at` are clean, and not yet in `passed`. */
    let clean = 0;
    let at = 0;
    while (at < chunk.length && this.part !== 'done') {
      if (this.part === 'body' || this.part === 'data' || this.part === 'rest') {
        at = this.skipData(chunk, at);
        continue;
      }
      const text = this.part === 'head' ? this.headFrom(chunk, at) : lineFrom(chunk, at);
      const repaired = this.take(text);
      if (repaired !== text) {
        if (at > clean) passed.push(chunk.subarray(clean, at));
        if (repaired) passed.push(Buffer.from(repaired, 'latin1'));
        clean = at + text.length;
      }
      at += text.length;
    }
    if (at < chunk.length) this.unsafeToReuse = true;
    if (at > clean) passed.push(at - clean === chunk.length ? chunk : chunk.subarray(clean, at));
    return passed;
  }

  private skipData(chunk: Buffer, at: number): number {
    if (this.part === 'rest') return chunk.length;
    const end = Math.min(at + this.left, chunk.length);
    this.left -= end - at;
    this.lastDataByte = chunk[end - 1]!;
    if (this.left === 0) this.part = this.part === 'data' ? 'dataEnd' : 'done';
    return end;
  }

  /** The chunk's share of a head, or of the line ends that some servers send before one. */
  private headFrom(chunk: Buffer, at: number): string {
    let end = at;
    while (!this.held && (chunk[end] === CR || chunk[end] === LF)) end++;
    if (end > at) return chunk.toString('latin1', at, end);
    // Looking only at what is new keeps a head that drips in from being searched over and over. Looking only a little
    // way ahead does the same for a chunk that holds many heads.
    for (let size = USUAL_HEAD; ; size *= 4) {
      const text = chunk.toString('latin1', at, at + size);
      BLANK_LINE.lastIndex = 0;
      if (BLANK_LINE.test(this.heldEnd + text))
        return text.slice(0, BLANK_LINE.lastIndex - this.heldEnd.length);
      if (text.length < size) return text;
    }
  }

  /** Takes a piece of a head or line, and returns what to pass on in its place. */
  private take(piece: string): string {
    const { part, held } = this;
    const text = held + piece;
    const isFields = part === 'head' || part === 'trailers';
    if ((isFields ? (this.counted += piece.length) : text.length) > this.limit) {
      const what =
        part === 'head' ? 'the response headers are' : "the response's chunk lines or trailers are";
      throw new Failure('INVALID_RESPONSE', `${what} larger than maxHeaderSize`);
    }
    if (part === 'head' && held.length < 'HTTP/'.length) {
      if (text[0] === '\r' || text[0] === '\n') return this.replace(text, '');
      if (!text.startsWith('HTTP/') && !'HTTP/'.startsWith(text.slice(0, 5).toUpperCase()))
        throw new NotHttp();
    }
    const end = this.heldEnd + piece;
    if (part === 'head' ? !end.endsWith('\n\r\n') && !end.endsWith('\n\n') : !end.endsWith('\n')) {
      if (part === 'dataEnd' && text !== '\r') return this.giveUp(text);
      this.held = text;
      this.heldEnd = end.slice(-2);
      return '';
    }
    this.held = this.heldEnd = '';
    return part === 'head' ? this.takeHead(text) : this.takeLine(text);
  }

  private takeHead(text: string): string {
    const head = repairHead(text);
    const { status, framing } = head;
    // 101 is left for undici to refuse.
    if (status >= 100 && status < 200 && status !== 101) return '';
    this.head = head;
    this.counted = 0;
    if (this.method === 'CONNECT' || status < 200) this.part = 'rest';
    else if (isBodiless(this.method, status) || framing === 0) this.part = 'done';
    else this.part = framing === 'chunked' ? 'size' : framing === undefined ? 'rest' : 'body';
    this.left = typeof framing === 'number' ? framing : 0;
    return this.replace(text, head.text);
  }

  private takeLine(line: string): string {
    if (this.part === 'trailers') {
      const trailer = repairTrailer(line);
      if (trailer === CRLF) this.part = 'done';
      return this.replace(line, trailer);
    }
    if (this.part === 'dataEnd') {
      this.part = 'size';
      return this.replace(line, repairDataEnd(line, this.sizeEndedInCrlf && this.lastDataByte === CR));
    }
    this.left = Number.parseInt(line, 16);
    // A chunk's data excuses as many bytes of its line, so that extensions cannot go on without a body.
    this.counted = this.left > 0 ? Math.max(this.counted + line.length - USUAL_SIZE_LINE - this.left, 0) : 0;
    if (this.counted > this.limit)
      throw new Failure('INVALID_RESPONSE', "the response's chunk extensions are larger than maxHeaderSize");
    this.sizeEndedInCrlf = line.endsWith(CRLF);
    this.part = this.left === 0 ? 'trailers' : 'data';
    return this.replace(line, repairSizeLine(line));
  }

  private replace(text: string, repaired: string | undefined): string {
    if (repaired !== text) this.unsafeToReuse = true;
    return repaired ?? this.giveUp(text);
  }

  /** What cannot be repaired goes on as it is, for undici to refuse. */
  private giveUp(text: string): string {
    this.part = 'rest';
    this.unsafeToReuse = true;
    return text;
  }
}

function lineFrom(chunk: Buffer, at: number): string {
  // For a few bytes, a loop is quicker than two calls into native code.
  const end = Math.min(at + SHORT_LINE, chunk.length);
  for (let index = at, line = ''; index < end; index++) {
    line += String.fromCharCode(chunk[index]!);
    if (chunk[index] === LF) return line;
  }
  return chunk.toString('latin1', at, chunk.indexOf(LF, at) + 1 || chunk.length);
}
