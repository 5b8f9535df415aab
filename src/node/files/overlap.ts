import type { BodyWriter } from '../../kernel/body/writer.js';

/** How many of the bytes in hand are asked for again, when only they can show that the rest belongs to them. */
export const OVERLAP = 8192;

/** The last bytes of a partial file, and the check of a response that begins with them. */
export class Overlap {
  private readonly chunks: Buffer[];
  private size: number;

  constructor(last: Buffer = Buffer.alloc(0)) {
    this.chunks = [last];
    this.size = last.length;
  }

  /** Whether a match would show anything. Different files often have the same padding. */
  get isTelling(): boolean {
    const last = Buffer.concat(this.chunks).subarray(-OVERLAP);
    return last.length === OVERLAP && last.some((byte) => byte !== last[0]);
  }

  /** Notes what is written. With `onMismatch`, the body must first repeat the last bytes, which are not written again. */
  before(writer: BodyWriter, onMismatch: (() => void) | undefined): BodyWriter {
    let expected = onMismatch ? Buffer.concat(this.chunks).subarray(-OVERLAP) : Buffer.alloc(0);
    return {
      write: (chunk) => {
        const repeated = Math.min(expected.length, chunk.length);
        if (chunk.compare(expected, 0, repeated, 0, repeated) !== 0) return (onMismatch!(), true);
        expected = expected.subarray(repeated);
        return (
          repeated === chunk.length ||
          writer.write(this.note(repeated > 0 ? chunk.subarray(repeated) : chunk))
        );
      },
      whenDrained: (callback) => writer.whenDrained(callback),
      end: () => (expected.length > 0 ? onMismatch!() : writer.end()),
      abort: () => writer.abort(),
    };
  }

  private note(chunk: Buffer): Buffer {
    const { chunks } = this;
    chunks.push(chunk);
    this.size += chunk.length;
    while (this.size - chunks[0]!.length >= OVERLAP) this.size -= chunks.shift()!.length;
    return chunk;
  }
}
