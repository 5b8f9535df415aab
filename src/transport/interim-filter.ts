import { Failure } from '../model/errors.js';

const STATUS_AT = 'HTTP/1.1 '.length;
const DIGIT_ONE = 0x31;

/**
 * Takes interim (1xx) responses out of the bytes that undici is about to parse, because it drops the
 * connection on a 100 that it did not ask for. An ordinary response costs one look at one byte.
 */
export class InterimFilter {
  /** Of the latest final response. */
  httpVersion = '1.1';
  private readonly limit: number;
  private awaiting = false;
  private held: Buffer | undefined;
  private dropped = 0;

  constructor(limit: number) {
    this.limit = limit;
  }

  /** The next byte starts a response. */
  expect(): void {
    this.awaiting = true;
    this.dropped = 0;
  }

  /** Returns the bytes to pass on, if any yet. Throws if interim responses outgrow the limit. */
  filter(chunk: Buffer): Buffer | undefined {
    if (!this.awaiting) return chunk;
    let bytes = this.held ? Buffer.concat([this.held, chunk]) : chunk;
    this.held = undefined;
    while (mayBeInterim(bytes)) {
      const blankLine = /\n\r?\n/.exec(bytes.toString('latin1'));
      const length = blankLine ? blankLine.index + blankLine[0].length : bytes.length;
      if (this.dropped + length > this.limit) {
        throw new Failure('INVALID_RESPONSE', 'the interim responses are larger than maxHeaderSize');
      }
      if (!blankLine) {
        this.held = bytes;
        return undefined;
      }
      this.dropped += length;
      bytes = bytes.subarray(length);
    }
    this.awaiting = false;
    this.httpVersion = bytes[STATUS_AT - 2] === 0x30 ? '1.0' : '1.1';
    return bytes;
  }
}

function mayBeInterim(bytes: Buffer): boolean {
  if (bytes.length > STATUS_AT && bytes[STATUS_AT] !== DIGIT_ONE) return false;
  // Too few bytes to tell are completed with those of an interim response. 101 is left for undici to refuse.
  const start = bytes.toString('latin1', 0, STATUS_AT + 3);
  return /^HTTP\/1\.[01] 1(?!01)\d\d/.test(start + 'HTTP/1.1 100'.slice(start.length));
}
