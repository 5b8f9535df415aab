import type { Dispatcher } from 'undici';
import type { Failure, Loss } from '../../kernel/errors.js';
import type { HeaderMap, Spellings } from '../../kernel/messages/headers.js';

/** What fits into any socket's buffer, and TCP's first window. */
const ONE_FLIGHT = 8 * 1024;

export interface Message {
  readonly method: string;
  readonly path: string;
  readonly headers: HeaderMap;
  readonly spellings: Spellings | undefined;
  readonly body: string | Buffer | AsyncIterable<Buffer> | null;
}

/** The part of undici's controller that an exchange uses. */
export type FlowControl = Pick<Dispatcher.DispatchController, 'pause' | 'resume' | 'abort'>;

/** What a connection tells the exchange that it carries. */
export interface Handler {
  /** Another party has the request, and is yet to connect. From here on, it may have been sent. */
  onHandOver(control: FlowControl): void;
  /** The request is about to be written. */
  onRequestStart(control: FlowControl): void;
  /** A 2xx is about to start, and the body has not all left. One that was written in one piece passes for sent until then. */
  onStillUploading(): void;
  /** All of a streamed or lagging body has left. */
  onUploaded(): void;
  /** Bytes arrived, whether or not they complete anything. */
  onBytes(): void;
  /** `headers` and each `chunk` are the handler's to keep and change. */
  onResponseStart(status: number, headers: HeaderMap, statusText: string): void;
  onResponseData(chunk: Buffer): void;
  /** After a 2xx, this comes only once the upload has left, or the server has said that it wants no more. */
  onResponseEnd(): void;
  /** `whole` says that the handler has had all of the response's body. */
  onResponseError(error: unknown, whole?: boolean): void;
  /** The connection knows that the request got no answer of its own. */
  onLost(failure: Failure, loss: Loss): void;
}

/** What carries an exchange: HTTP/1.1, HTTP/2 or the caller's dispatcher. */
export interface Connection {
  /** Of the latest response. */
  readonly httpVersion: string;
  readonly remoteAddress: string | undefined;
  /** Whether it has been sent a request. */
  readonly used: boolean;
  /** Whether it takes no new exchange, ever. */
  readonly closing: boolean;
  /** A body in memory that is larger is to be given in slices. */
  readonly largestWholeBody: number;
  send(message: Message, handler: Handler): void;
  /** The exchange is done with it. `intact` says that nothing is left half sent or half read. */
  release(intact: boolean): void;
}

/** Whether a body is written in one piece, and is too large to be sure to leave with its head. */
export function mayLag(body: Message['body']): boolean {
  return body !== null && !isStreamed(body) && Buffer.byteLength(body) > ONE_FLIGHT;
}

export function isStreamed(body: Message['body']): body is AsyncIterable<Buffer> {
  return body !== null && typeof body !== 'string' && !Buffer.isBuffer(body);
}
