import { Readable } from 'node:stream';
import type { Dispatcher } from 'undici';
import type { DispatcherLike } from '../model/client-options.js';
import { ignore } from '../model/errors.js';
import { type HeaderMap, omitHeaders } from '../model/headers.js';
import { isSuccess } from '../model/response.js';
import { nextTurn } from '../model/timers.js';
import { type Connection, type FlowControl, type Handler, isStreamed, type Message } from './connection.js';
import { SocketFinder } from './dispatched-socket.js';
import { cutOff, failureToConnect, uploadCutOff } from './faults.js';
import { abortTraced, dispatchTraced } from './trace.js';

/** The caller's dispatcher, for one exchange. */
export class DispatcherConnection implements Connection, Dispatcher.DispatchHandler {
  readonly httpVersion = '1.1';
  readonly remoteAddress = undefined;
  readonly used = false;
  readonly closing = false;
  /** Bodies in memory go whole, so that a mock can match them and a retrying agent can send them again. */
  readonly largestWholeBody = Infinity;
  private readonly dispatcher: DispatcherLike;
  private readonly origin: string;
  private handler!: Handler;
  private control: FlowControl | undefined;
  private traced: object | undefined;
  private upload: Readable | undefined;
  private finder: SocketFinder | undefined;
  private accepted = false;
  private released = false;

  constructor(dispatcher: DispatcherLike, origin: string) {
    this.dispatcher = dispatcher;
    this.origin = origin;
  }

  send({ method, path, headers, body }: Message, handler: Handler): void {
    this.handler = handler;
    const options = {
      origin: this.origin,
      method,
      path,
      headers: omitHeaders(headers),
      body: isStreamed(body) ? this.streamOf(body) : body,
      headersTimeout: 0,
      bodyTimeout: 0,
    };
    // A dispatcher need not say when it sends: a cache is silent while it revalidates. So the wait starts here.
    handler.onRequestStart({
      pause: () => this.control?.pause(),
      resume: () => this.control?.resume(),
      abort: (reason) => abortTraced(this.control, this.traced, reason),
    });
    // A cache or a mock answers without I/O, and a run of its answers would starve timers and sockets.
    nextTurn(() => {
      try {
        if (this.released) return;
        const dispatch = (): void =>
          dispatchTraced(
            () => this.dispatcher.dispatch(options, this),
            (request) => (this.traced = request),
          );
        if (body === null || isStreamed(body)) return dispatch();
        this.finder = new SocketFinder(path, body, () => this.traced);
        this.finder.during(dispatch);
      } catch (error) {
        handler.onResponseError(error);
      }
    });
  }

  release(): void {
    this.released = true;
    this.finder?.stop();
    this.upload?.destroy();
  }

  onRequestStart(control: FlowControl): void {
    this.control = control;
    if (this.released) control.abort(cutOff());
  }

  // What a dispatcher gives is copied, since a cache keeps it for later requests.

  onResponseStart(control: FlowControl, status: number, headers: HeaderMap, statusText = ''): void {
    this.control = control;
    this.accepted = isSuccess(status);
    this.handler.onBytes();
    const copies = Object.entries(headers).map(([name, value]) => [name, value?.slice()]);
    this.handler.onResponseStart(status, Object.fromEntries(copies) as HeaderMap, statusText);
  }

  onResponseData(_control: FlowControl, chunk: Buffer): void {
    this.handler.onBytes();
    this.handler.onResponseData(Buffer.from(chunk));
  }

  onResponseEnd(): void {
    const { upload, handler } = this;
    const socket = this.finder?.socket;
    // undici stops an upload when the response ends. A mock never begins it.
    if (this.accepted && upload?.readableDidRead && !upload.readableEnded)
      handler.onResponseError(uploadCutOff());
    else if (this.accepted && socket?.writableLength && !socket.writableEnded) {
      // This calls back once what was written before has left, or never will.
      socket.write('', () =>
        socket.destroyed ? handler.onResponseError(uploadCutOff()) : handler.onResponseEnd(),
      );
    } else handler.onResponseEnd();
  }

  onResponseError(_control: FlowControl, error: unknown): void {
    this.handler.onResponseError(failureToConnect(error) ?? error);
  }

  /** An agent that retries can see that a `Readable` is spent. It would send an iterator again, empty. */
  private streamOf(body: AsyncIterable<Buffer>): Readable {
    // The stream reads ahead, and a source may reuse its buffer.
    async function* copies(): AsyncGenerator<Buffer> {
      for await (const chunk of body) yield Buffer.from(chunk);
    }
    return (this.upload = Readable.from(copies(), { objectMode: false })
      .on('error', ignore)
      .on('end', () => nextTurn(() => this.handler.onUploaded())));
  }
}
