import { DEFAULT_MEMORY_LIMIT } from '../../kernel/body/writer.js';
import type { ResponseStream } from '../streams/response-stream.js';

/** A streamed body that nobody is reading. */
export interface UnreadBody {
  /** Takes in the rest of it, so that its connection comes free. */
  readAhead(): void;
}

/** A client's unread bodies. They move to memory when their connections are needed, within one bound for them all. */
export class UnreadBodies {
  private readonly waiting = new Set<UnreadBody>();
  private readonly demands = new Set<object>();
  /** The streams that hold bytes which were read ahead. Their callers may drop them, so they are not kept alive. */
  private readonly holding = new Set<WeakRef<ResponseStream>>();
  private readonly known = new WeakSet<ResponseStream>();
  /** At least as many as they hold. */
  private bytes = 0;

  add(body: UnreadBody): void {
    if (this.demands.size > 0) body.readAhead();
    else this.waiting.add(body);
  }

  remove(body: UnreadBody): void {
    this.waiting.delete(body);
  }

  /** Bodies are read ahead until the returned function is called. */
  demand(): () => void {
    const demand = {};
    this.demands.add(demand);
    for (const body of this.waiting) {
      this.waiting.delete(body);
      body.readAhead();
    }
    return () => void this.demands.delete(demand);
  }

  /** Returns whether the stream may hold so many more bytes. */
  reserve(stream: ResponseStream, size: number): boolean {
    // Older Cloudflare Workers have no WeakRef, and only the one stream counts there.
    if (typeof WeakRef === 'undefined') return stream.buffered < DEFAULT_MEMORY_LIMIT;
    if (this.bytes + size > DEFAULT_MEMORY_LIMIT) this.recount();
    if (!this.known.has(stream)) this.holding.add(new WeakRef(stream));
    this.known.add(stream);
    return (this.bytes += size) <= DEFAULT_MEMORY_LIMIT;
  }

  private recount(): void {
    this.bytes = 0;
    for (const reference of this.holding) {
      const stream = reference.deref();
      if (stream?.buffered) this.bytes += stream.buffered;
      else this.holding.delete(reference);
      if (stream && !stream.buffered) this.known.delete(stream);
    }
  }
}
