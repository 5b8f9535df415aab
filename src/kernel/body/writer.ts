import { type Bytes, LARGEST_BODY } from '../../platform.js';
import type { Call } from '../chain/call.js';
import { ByteList } from '../collections/byte-list.js';
import { Failure } from '../errors.js';
import type { HttpResponse, ResponseHead } from '../messages/response.js';

/** Where one response's body goes. It reports to its `WriterListener` once, unless it is aborted first. */
export interface BodyWriter {
  /** False asks the writer to wait for `whenDrained`. */
  write(chunk: Bytes): boolean;
  whenDrained(callback: () => void): void;
  end(): void;
  abort(): void;
}

export interface WriterListener {
  onStored(body: Bytes): void;
  onStoreFailure(failure: Failure): void;
}

/** Puts a decoder before a writer. `isWatched`: someone sees the body as it comes. */
export type Decoding = (next: BodyWriter, listener: WriterListener, isWatched: boolean) => BodyWriter;

/** A request's stream, `sink` or `saveTo`, over all of its attempts. */
export interface BodyTarget {
  /** Whether it has taken something that a retry could not undo. */
  readonly committed: boolean;
  /** Whether it has got further since this was last asked. Retries are then counted anew. */
  hasAdvanced?(): boolean;
  /** How many file descriptors it needs. */
  readonly descriptors?: number;
  /** A content coding that is not to be undone, because the target is a file of that format. */
  keptCoding?(head: ResponseHead): string | undefined;
  /** The file will be renamed to what this gives. */
  nameBy?(nameOf: (head: ResponseHead) => string): void;
  /** The file may appear only if it has one of these digests, in base64 without padding. */
  checkBy?(expected: { readonly name: string; readonly digests: readonly string[] }): void;
  /** Bytes that earlier attempts brought, and that the body now arriving continues. */
  readonly offset: number;
  /** Whether this response's body goes here, and not to memory. */
  accepts(head: ResponseHead): boolean;
  /** Throws a `Failure` if it cannot. `decoded`: what it will be given is not the bytes on the wire. */
  open(head: HttpResponse, decoded: boolean, limit: number, listener: WriterListener, call: Call): BodyWriter;
  /** The request has ended, with this error if any. Gives up whatever is unfinished. */
  close(error: Error | undefined): void;
}

export function tooLarge(limit: number): Failure {
  return new Failure('RESPONSE_TOO_LARGE', `the response is larger than ${limit} bytes (maxResponseSize)`);
}

export const DEFAULT_MEMORY_LIMIT = 128 * 1024 * 1024;

export class MemoryWriter implements BodyWriter {
  private readonly limit: number;
  private readonly listener: WriterListener;
  private bytes = new ByteList();

  constructor(limit: number, listener: WriterListener) {
    this.limit = Math.min(limit, LARGEST_BODY);
    this.listener = listener;
  }

  write(chunk: Bytes): boolean {
    if (this.bytes.size + chunk.length > this.limit) this.listener.onStoreFailure(tooLarge(this.limit));
    else this.bytes.add(chunk);
    return true;
  }

  whenDrained(callback: () => void): void {
    callback();
  }

  end(): void {
    this.listener.onStored(this.bytes.take());
  }

  abort(): void {
    this.bytes = new ByteList();
  }
}
