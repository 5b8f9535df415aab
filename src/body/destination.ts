import { constants } from 'node:buffer';
import { Failure } from '../model/errors.js';
import { EMPTY_BODY, type ResponseHead } from '../model/response.js';

/** Where one response's body goes. It reports to its `Receiver` once, unless it is aborted first. */
export interface Destination {
  /** False asks the writer to wait for `whenDrained`. */
  write(chunk: Buffer): boolean;
  whenDrained(callback: () => void): void;
  end(): void;
  abort(): void;
}

export interface Receiver {
  onStored(body: Buffer): void;
  onStoreFailure(failure: Failure): void;
}

/** A request's `sink` or `saveTo`, over all of its attempts. */
export interface Output {
  /** Whether it has taken something that a retry could not undo. */
  readonly committed: boolean;
  /** Headers that ask only for what is still missing, if anything was kept. */
  readonly resumeHeaders: Record<string, string> | undefined;
  /** Bytes that earlier attempts brought, and that the body now arriving continues. */
  readonly offset: number;
  /** Whether the request must be sent again without `resumeHeaders`. */
  startsOver(head: ResponseHead): boolean;
  /** Whether this response's body goes here, and not to memory. */
  accepts(head: ResponseHead): boolean;
  /** Throws a `Failure` if it cannot. `decoded`: what it will be given is not the bytes on the wire. */
  open(head: ResponseHead, decoded: boolean, limit: number, receiver: Receiver): Destination;
  /** Gives up whatever is unfinished. */
  close(): void;
}

export const DEFAULT_MEMORY_LIMIT = 128 * 1024 * 1024;

export function tooLarge(limit: number): Failure {
  return new Failure('RESPONSE_TOO_LARGE', `the response is larger than ${limit} bytes (maxResponseSize)`);
}

export class MemoryDestination implements Destination {
  private readonly limit: number;
  private readonly receiver: Receiver;
  // Most bodies come in one chunk, which then needs neither an array nor a copy.
  private first: Buffer = EMPTY_BODY;
  private chunks: Buffer[] | undefined = undefined;
  private size = 0;

  constructor(limit: number, receiver: Receiver) {
    this.limit = Math.min(limit, constants.MAX_LENGTH);
    this.receiver = receiver;
  }

  write(chunk: Buffer): boolean {
    this.size += chunk.length;
    if (this.size > this.limit) this.receiver.onStoreFailure(tooLarge(this.limit));
    else if (this.first === EMPTY_BODY) this.first = chunk;
    else (this.chunks ??= [this.first]).push(chunk);
    return true;
  }

  whenDrained(callback: () => void): void {
    callback();
  }

  end(): void {
    this.receiver.onStored(this.chunks ? Buffer.concat(this.chunks, this.size) : this.first);
  }

  abort(): void {
    this.first = EMPTY_BODY;
    this.chunks = undefined;
  }
}
