import type { Bytes } from '../../platform.js';
import type { Call } from '../chain/call.js';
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
  /** A content coding that is not to be undone, because the target is a file of that format. */
  keptCoding?(head: ResponseHead): string | undefined;
  /** The file will be renamed to what this gives. */
  nameBy?(nameOf: (head: ResponseHead) => string): void;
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
