import { DEFAULT_MEMORY_LIMIT } from '../../kernel/body/writer.js';
import type { Incoming } from '../../kernel/chain/link.js';
import { Failure } from '../../kernel/errors.js';
import type { Kernel } from '../../kernel/kernel.js';

/** A streamed body that nobody is reading. */
export interface UnreadBody {
  /** Takes in the rest of it, so that its connection comes free. */
  readAhead(): void;
}

/** Something that holds bytes which were read ahead. */
interface Holder {
  readonly buffered: number;
}

/** A client's unread bodies, by `kernel.stateOf`. They move to memory when their connections are needed, within one bound for them all. */
export class UnreadBodies {
  private readonly kernel: Kernel;
  private readonly waiting = new Set<UnreadBody>();
  private readonly demands = new Set<object>();
  /** The streams that hold bytes which were read ahead. Their callers may drop them, so they are not kept alive. */
  private readonly holding = new Set<WeakRef<Holder>>();
  private readonly known = new WeakSet<Holder>();
  /** At least as many as they hold. */
  private bytes = 0;

  constructor(kernel: Kernel) {
    this.kernel = kernel;
  }

  /** Counts a response that no one has begun to read, until the returned function is called. */
  hold(incoming: Incoming): () => void {
    const holder = { buffered: 0 };
    let isHeld = true;
    const onChunk = (size: number): boolean => {
      if (!isHeld) return false;
      const hasRoom = this.reserve(holder, size);
      holder.buffered += size;
      // Closing can wait for it to be read.
      if (hasRoom || this.kernel.closed) return hasRoom;
      throw this.tooMuch();
    };
    const body = { readAhead: () => incoming.readAhead(onChunk) };
    this.add(body);
    return () => {
      this.remove(body);
      isHeld = false;
      holder.buffered = 0;
    };
  }

  /** The error for a body that cannot be read ahead within the bound. */
  tooMuch(): Failure {
    const why = `unread bodies would take more than ${DEFAULT_MEMORY_LIMIT} bytes of memory`;
    return this.kernel.closed
      ? new Failure(
          'CLIENT_CLOSED',
          `the client was closed, and the unread body is too large to keep: ${why}`,
        )
      : new Failure('RESPONSE_TOO_LARGE', `its socket is needed, and ${why}; read each body as it comes`);
  }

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
  reserve(stream: Holder, size: number): boolean {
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
