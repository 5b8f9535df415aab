import type { Dispatcher } from 'undici';
import { Failure, ignore } from '../../../kernel/errors.js';
import { copyHeaders, type HeaderMap } from '../../../kernel/messages/headers.js';
import { isSuccess } from '../../../kernel/messages/response.js';
import type { DispatcherLike } from '../../options/types.js';
import { nextTurn } from '../../primitives/timers.js';
import { type Connection, type FlowControl, type Handler, isStreamed, type Message } from '../connection.js';
import { cutOff, failureToConnect, uploadCutOff } from '../faults.js';
import { abortTraced, dispatchTraced } from '../trace.js';
import { watchSends } from './send-watch.js';
import { watchLag } from './upload-watch.js';
import { DispatchedUpload } from './upload.js';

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
  traced: object | undefined;
  private upload: DispatchedUpload | undefined;
  private hasBody = false;
  private stopWatchingLag = ignore;
  /** Set if a 2xx came before the body had left. It resolves to whether the rest did. */
  private lagging: Promise<boolean> | undefined;
  /** Set until the dispatcher has started. */
  private stopWatching: (() => void) | undefined;
  private readonly flow: FlowControl = {
    pause: () => this.control?.pause(),
    resume: () => this.control?.resume(),
    abort: (reason) => this.abort(reason),
  };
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
      headers: copyHeaders(headers),
      body: isStreamed(body) ? this.streamOf(body) : body,
      headersTimeout: 0,
      bodyTimeout: 0,
    };
    this.hasBody = body !== null;
    handler.onHandOver(this.flow);
    // A dispatcher need not say when it sends: a cache is silent while it revalidates.
    this.stopWatching = body === null ? watchSends(this.origin, path, () => this.start()) : ignore;
    // A cache or a mock answers without I/O, and a run of its answers would starve timers and sockets.
    nextTurn(() => {
      try {
        if (this.released) return;
        dispatchTraced(this.dispatcher, options, this);
      } catch (error) {
        handler.onResponseError(error);
      }
    });
  }

  release(): void {
    this.released = true;
    this.stopWatching?.();
    this.stopWatchingLag();
    this.upload?.destroy(cutOff());
  }

  onRequestStart(control: FlowControl): void {
    this.control = control;
    if (this.released) return control.abort(cutOff());
    this.start();
    // An interceptor may start again, and only its last upload counts.
    this.stopWatchingLag();
    this.lagging = undefined;
    if (this.hasBody) this.stopWatchingLag = watchLag((restLeaves) => void (this.lagging = restLeaves));
  }

  // What a dispatcher gives is copied, since a cache keeps it for later requests.

  onResponseStart(control: FlowControl, status: number, headers: HeaderMap, statusText = ''): void {
    this.control = control;
    this.start();
    this.accepted = isSuccess(status);
    this.handler.onBytes();
    if (this.accepted && this.lagging) this.awaitUpload(this.lagging);
    const copies = Object.entries(headers).map(([name, value]) => [name, value?.slice()]);
    this.handler.onResponseStart(status, Object.fromEntries(copies) as HeaderMap, statusText);
  }

  onResponseData(_control: FlowControl, chunk: Buffer): void {
    this.handler.onBytes();
    this.handler.onResponseData(Buffer.from(chunk));
  }

  onResponseEnd(): void {
    const { upload, lagging, handler } = this;
    // undici stops an upload when the response ends. A mock never begins it.
    if (this.accepted && upload?.readableDidRead && !upload.readableEnded)
      handler.onResponseError(uploadCutOff());
    else if (this.accepted && lagging) {
      void lagging.then((haveLeft) =>
        haveLeft ? handler.onResponseEnd() : handler.onResponseError(uploadCutOff()),
      );
    } else handler.onResponseEnd();
  }

  onResponseError(_control: FlowControl, error: unknown): void {
    this.handler.onResponseError(failureToConnect(error) ?? error);
  }

  // Only undici 6 and older call these. Without them, its interceptors throw where nothing can catch it.

  onConnect(abort: (reason: Error) => void): void {
    abort(this.onError());
  }

  onError(): Failure {
    const failure = new Failure('INVALID_REQUEST', 'dispatcher must be of undici 7 or later');
    this.handler.onResponseError(failure);
    return failure;
  }

  readonly onHeaders = (): boolean => false;
  readonly onData = this.onHeaders;
  readonly onComplete = ignore;

  private awaitUpload(lagging: Promise<boolean>): void {
    this.handler.onStillUploading();
    void lagging.then((haveLeft) => {
      if (haveLeft) this.handler.onUploaded();
      // If undici has seen the response's end, it reports no error, and an interceptor may be holding that end for us.
      else nextTurn(() => this.released || this.control?.resume());
    });
  }

  private start(): void {
    const { stopWatching } = this;
    if (!stopWatching || this.released) return;
    this.stopWatching = undefined;
    stopWatching();
    this.handler.onRequestStart(this.flow);
  }

  private abort(reason: Error): void {
    const abort = (): void => abortTraced(this.control, this.traced, reason);
    if (this.upload) this.upload.stop(reason, abort);
    else abort();
  }

  private streamOf(body: AsyncIterable<Buffer>): DispatchedUpload {
    return (this.upload = new DispatchedUpload(body).on('end', () =>
      nextTurn(() => {
        if (!this.lagging) this.handler.onUploaded();
      }),
    ));
  }
}
