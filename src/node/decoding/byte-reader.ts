import type { Transform } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import type { Zlib } from 'node:zlib';
import { Failure, ignore } from '../../kernel/errors.js';
import { EMPTY_BODY } from '../primitives/bytes.js';

/** How many encoded bytes may yield nothing, and how many more each decoded byte excuses. */
const MOST_WASTED = 1024 * 1024;
const EXCUSED = 64;
/** How many members or frames in a row may be empty. */
const MOST_EMPTY = 1000;

/** Encoded bytes as they come, for formats that must be looked into before they are decoded. */
export class ByteReader {
  private readonly source: AsyncIterator<Buffer>;
  private readonly decoders: Set<Transform>;
  private unread: Buffer = EMPTY_BODY;
  private wasted = 0;
  private empty = 0;

  /** `decoders` holds those that are at work, for their owner to destroy. */
  constructor(source: AsyncIterable<Buffer>, decoders: Set<Transform>) {
    this.source = source[Symbol.asyncIterator]();
    this.decoders = decoders;
  }

  /** The next `size` bytes, left unread. There are fewer only at the end. */
  async peek(size: number): Promise<Buffer> {
    while (this.unread.length < size) {
      const next = await this.pull();
      if (next.done) break;
      this.unread = this.unread.length > 0 ? Buffer.concat([this.unread, next.value]) : next.value;
    }
    return this.unread.subarray(0, size);
  }

  /** Throws if the end comes first. */
  async read(size: number): Promise<Buffer> {
    const bytes = await this.peek(size);
    if (bytes.length < size) throw new Error('unexpected end of file');
    this.unread = this.unread.subarray(size);
    return bytes;
  }

  async skipPast(byte: number): Promise<void> {
    for (let at = -1; at < 0;) {
      await this.peek(1);
      at = this.unread.indexOf(byte);
      await this.read(at + 1 || this.unread.length || 1);
    }
  }

  async skipRest(): Promise<void> {
    while (!(await this.pull()).done);
  }

  /** What a decoder makes of the bytes. Those past the end of its data are left unread. `pieces` are that data, if the caller reads it. */
  async *through(decoder: Transform & Zlib, pieces?: AsyncIterable<Buffer>): AsyncGenerator<Buffer, void> {
    this.decoders.add(decoder.on('error', ignore));
    if (this.empty++ > MOST_EMPTY) throw wasteful(`more than ${MOST_EMPTY} empty members in a row`);
    const fed = pieces ? pipeline(pieces, decoder) : this.feed(decoder);
    fed.catch((error: Error) => decoder.destroy(error));
    for await (const chunk of decoder as AsyncIterable<Buffer>) {
      this.wasted = Math.max(this.wasted - EXCUSED * chunk.length, 0);
      this.empty = 0;
      yield chunk;
    }
    this.decoders.delete(decoder);
    await fed;
  }

  /** The latest chunk may yet yield something, so only those before it can be too many. */
  private async pull(): Promise<IteratorResult<Buffer>> {
    const next = await this.source.next();
    if (next.done) return next;
    if (this.wasted > MOST_WASTED) throw wasteful(`more than ${MOST_WASTED} bytes that decode to nothing`);
    this.wasted += next.value.length;
    return next;
  }

  private async feed(decoder: Transform & Zlib): Promise<void> {
    let given = 0;
    let proceed = ignore;
    // A decoder that fails never calls back for the write that it failed on.
    decoder.on('close', () => proceed());
    while ((await this.peek(1)).length > 0) {
      const chunk = this.unread;
      given += chunk.length;
      await new Promise<unknown>((resolve) => decoder.write(chunk, (proceed = () => resolve(undefined))));
      this.unread = chunk.subarray(Math.max(chunk.length - (given - decoder.bytesWritten), 0));
      if (this.unread.length > 0) return;
    }
    decoder.end();
  }
}

function wasteful(what: string): Failure {
  return new Failure('DECODE_FAILED', `the body has ${what} (decompress)`);
}
