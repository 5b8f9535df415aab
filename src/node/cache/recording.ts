import type { BodyTap } from '../../kernel/chain/link.js';
import { ByteList } from '../../kernel/collections/byte-list.js';

/** A copy of a body as it passes, which is given up if it grows too large. */
export class Recording implements BodyTap {
  /** Set once all of it has come. It has memory of its own, so that it holds no larger buffer. */
  body: Buffer | undefined = undefined;
  private bytes: ByteList | undefined = new ByteList();
  private readonly limit: number;

  constructor(limit: number) {
    this.limit = limit;
  }

  add(chunk: Buffer): void {
    if (this.bytes && this.bytes.size + chunk.length > this.limit) this.bytes = undefined;
    // The caller may change the chunks that they are given.
    this.bytes?.add(Buffer.from(chunk));
  }

  end(): void {
    if (!this.bytes) return;
    this.body = Buffer.allocUnsafeSlow(this.bytes.size);
    this.bytes.take().copy(this.body);
  }
}
