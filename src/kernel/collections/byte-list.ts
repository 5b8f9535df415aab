import { type Bytes, concatBytes } from '../../platform.js';

const MOST_LOOSE = 256;
const SMALL_CHUNK = 4096;

/** Bytes gathered from chunks, in memory that follows the bytes and not the number of chunks. */
export class ByteList {
  size = 0;
  private chunks: Bytes[] = [];
  /** The chunks at the end that have not been considered for joining, and their bytes. */
  private loose = 0;
  private looseSize = 0;

  add(chunk: Bytes): void {
    // Most bodies are one chunk, and `push` would make room for seventeen.
    if (this.size === 0) this.chunks = [chunk];
    else this.chunks.push(chunk);
    const { chunks } = this;
    this.size += chunk.length;
    this.looseSize += chunk.length;
    if (++this.loose < MOST_LOOSE) return;
    if (this.looseSize < MOST_LOOSE * SMALL_CHUNK) chunks.push(concatBytes(chunks.splice(-MOST_LOOSE)));
    this.loose = this.looseSize = 0;
  }

  /** Empties the list. A lone chunk is not copied. */
  take(): Bytes {
    const { chunks } = this;
    this.chunks = [];
    this.size = this.loose = this.looseSize = 0;
    return chunks.length === 1 ? chunks[0]! : concatBytes(chunks);
  }
}
