import { type AsyncScope, byteLength, type Bytes, encodeText, type OpaqueBody } from '../../platform.js';
import { Failure, ignore } from '../errors.js';

/** A request's body, in the one shape that the chain deals with. */
export interface Upload {
  /** The data, if it is all in memory and so needs no `open()`. */
  readonly ready: Payload | undefined;
  /** Whether it can be sent any number of times. */
  readonly replayable: boolean;
  /** Whether it can be sent only once, and has been. */
  readonly spent: boolean;
  /** Set if `open()` gives data in memory and has no side effects. Hooks are shown that data up to this size. */
  readonly largestShown?: number;
  /** Makes the data for one exchange. */
  open(): Promise<Payload>;
  /** Releases the caller's stream, once the request has ended. */
  dispose(): void;
}

/** A body's data for one exchange. */
export interface Payload {
  readonly type: string | undefined;
  readonly length: number | undefined;
  /** Chunks come from the caller's code, so their type is checked as they are sent. */
  // oxlint-disable-next-line typescript/no-redundant-type-constituents -- it is `never` only in Node.js
  readonly data: string | Bytes | AsyncIterable<unknown> | OpaqueBody;
  /** Releases what `open()` acquired, whether or not it was read. */
  readonly close?: (() => void) | undefined;
}

export function alreadySent(cause?: unknown): Failure {
  const advice = 'give body as a function that returns a new stream';
  return new Failure(
    'BODY_FAILED',
    `the body must be sent, but its stream has already been read; ${advice}`,
    cause,
  );
}

export function wholePayload(data: string | Bytes, type: string | undefined): Payload {
  return { type, length: byteLength(data), data };
}

export function memoryUpload(data: string | Bytes, type: string | undefined): Upload {
  return wholeUpload(wholePayload(data, type));
}

export function wholeUpload(ready: Payload): Upload {
  return { ready, replayable: true, spent: false, open: () => Promise.resolve(ready), dispose: ignore };
}

export function replayableUpload(open: () => Promise<Payload>): Upload {
  return { ready: undefined, replayable: true, spent: false, open, dispose: ignore };
}

/** The same payload, whose source is read in this async context, whoever asks for the next chunk. */
export function readIn(scope: AsyncScope, payload: Payload): Payload {
  const { data } = payload;
  if (typeof data === 'string' || !(Symbol.asyncIterator in data)) return payload;
  const source = data[Symbol.asyncIterator]();
  const iterator: AsyncIterator<unknown> = {
    next: () => scope.runInAsyncScope(() => source.next()),
    return: source.return?.bind(source),
  };
  return { ...payload, data: { [Symbol.asyncIterator]: () => iterator } };
}

export function openUpload(upload: Upload): Promise<Payload> {
  return upload.open().catch((error: unknown) => {
    throw Failure.from(error, 'BODY_FAILED', 'the body could not be made');
  });
}

/** The bytes that hooks are shown. Undefined if there are none, or they are streamed. */
export function bytesOf(upload: Upload | undefined, payload: Payload | undefined): Bytes | undefined {
  if (!payload?.length || payload.length > (upload?.largestShown ?? Infinity)) return undefined;
  const { data } = payload;
  return typeof data === 'string' ? encodeText(data) : ArrayBuffer.isView(data) ? data : undefined;
}
