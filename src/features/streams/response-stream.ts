import type { Bytes, StreamedBody } from '../../platform.js';

declare module '../../kernel/feature.js' {
  interface Platform {
    /** The body of `client.stream` and `client.fetch`. Without it, that is a `ReadableStream`. */
    readonly openStream?: (owner: StreamOwner) => ResponseStream;
  }
}

export interface StreamOwner {
  /** Someone has asked for bytes, or has been given those they asked for. */
  onRead(): void;
  /** The reader has destroyed or cancelled the stream. */
  onDestroy(reason: unknown): void;
}

/** A response's body on its way to a caller who reads it as it comes. */
export interface ResponseStream {
  /** What `client.stream` gives. */
  readonly body: StreamedBody;
  /** Whether anyone is waiting for the next bytes. */
  readonly awaited: boolean;
  /** The bytes that have been pushed and not read. */
  readonly buffered: number;
  /** Returns whether there is room for more. If not, `onRoom` is called when there is. */
  push(chunk: Bytes, onRoom: () => void): boolean;
  end(): void;
  fail(error: Error): void;
  /** What it has failed with, if a browser may show the reader of a `Response` another error in its place. */
  readonly hiddenFailure?: () => unknown;
  /** What `client.fetch` gives. `failure` turns the request's error, if it has one by now, into the reader's. */
  toWeb(failure: (error: Error | undefined) => unknown): ReadableStream<Uint8Array>;
}

/** Ends a web stream, also for a reader that waits with a buffer of its own. */
export function closeStream(controller: {
  close(): void;
  byobRequest?: { respond(size: number): void } | null;
}): void {
  try {
    controller.close();
    controller.byobRequest?.respond(0);
  } catch {
    // The body ended inside an element of the reader's typed array, and the reader has been told.
  }
}
