import { Failure } from '../model/errors.js';
import { ORDINARY_HEAD, repairHead } from './repair-head.js';

const HEAD_END = Buffer.from('\r\n\r\n');
/** 101 is left for undici to refuse. */
const INTERIM = /^HTTP\/1\.[01] 1(?!01)\d\d/;

/**
 * Stands between a socket and undici's strict parser, for the head of each response. It drops interim (1xx)
 * responses, because undici fails on a 100 that it did not ask for, and repairs sloppy heads.
 */
export class HeadFilter {
  /** Of the latest final response. */
  httpVersion = '1.1';
  private readonly limit: number;
  private awaiting = false;
  /** The start of an incomplete head, and its last two bytes. */
  private held = '';
  private heldEnd = '';
  private dropped = 0;

  constructor(limit: number) {
    this.limit = limit;
  }

  /** The next byte starts a response. */
  expect(): void {
    this.awaiting = true;
    this.dropped = 0;
  }

  /** Returns the bytes to pass on, if any yet. Throws if the heads outgrow the limit. */
  filter(chunk: Buffer): Buffer | undefined {
    if (!this.awaiting) return chunk;
    return (this.held ? undefined : this.glance(chunk)) ?? this.examine(chunk);
  }

  /** Nearly every head is ordinary, and arrives in one piece. */
  private glance(chunk: Buffer): Buffer | undefined {
    const head = chunk.toString('latin1', 0, chunk.indexOf(HEAD_END) + HEAD_END.length);
    const ordinary = ORDINARY_HEAD.exec(head);
    if (!ordinary) return undefined;
    this.checkSize(head.length);
    this.pass(chunk);
    return chunk;
  }

  private examine(chunk: Buffer): Buffer | undefined {
    const arrived = chunk.toString('latin1');
    // Looking only at what is new keeps a head that drips in from being searched over and over.
    if (this.held.length > 'HTTP/'.length && !/\n\r?\n/.test(this.heldEnd + arrived))
      return this.hold(arrived);
    let text = this.held + arrived;
    this.held = this.heldEnd = '';
    for (;;) {
      text = text.replace(/^[\r\n]+/, '');
      if (!'HTTP/'.startsWith(text.slice(0, 'HTTP/'.length))) return this.pass(Buffer.from(text, 'latin1'));
      const blankLine = /\n\r?\n/.exec(text);
      if (!blankLine) return this.hold(text);
      const length = blankLine.index + blankLine[0].length;
      this.checkSize(length);
      if (!INTERIM.test(text))
        return this.pass(Buffer.from(repairHead(text.slice(0, length)) + text.slice(length), 'latin1'));
      this.dropped += length;
      text = text.slice(length);
    }
  }

  private hold(text: string): undefined {
    this.held += text;
    this.heldEnd = (this.heldEnd + text).slice(-2);
    this.checkSize(this.held.length);
  }

  private checkSize(length: number): void {
    if (this.dropped + length <= this.limit) return;
    throw new Failure('INVALID_RESPONSE', 'the response headers are larger than maxHeaderSize');
  }

  private pass(bytes: Buffer): Buffer {
    this.awaiting = false;
    this.httpVersion = bytes['HTTP/1.'.length] === 0x30 ? '1.0' : '1.1';
    return bytes;
  }
}
