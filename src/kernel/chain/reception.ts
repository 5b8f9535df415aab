import type { Bytes } from '../../platform.js';
import { Failure } from '../errors.js';
import type { ReceivedResponse } from '../messages/response.js';
import { originOf, printableUrl } from '../messages/url.js';
import type { Stats } from '../types/stats.js';
import type { Call, Task } from './call.js';
import { type BodySource, IncomingResponse } from './incoming.js';
import type { BodyTap, Incoming, Outgoing } from './link.js';
import { Watchdog } from './watchdog.js';

/** One exchange, as a transport carries it. It reports to a `Reception`. */
export interface Wire {
  readonly wasSent: boolean;
  readonly isUploading: boolean;
  start(): void;
  /** Holds the body back. Returns false if nothing is left of it. */
  pause(): boolean;
  resume(): void;
  /** Omit `reason` to discard the body without reporting an error to tracers. */
  abort(reason?: Error): void;
  /** Counts what happened up to the head. A second call does nothing. */
  addHeadTo(stats: Stats): void;
  /** Counts the rest, once it has ended or been aborted. */
  addTo(stats: Stats): void;
}

/** Makes a transport's exchange into a `Send`. */
export function receive(
  request: Outgoing,
  call: Call,
  open: (reception: Reception) => Wire,
): Promise<Incoming> {
  return new Promise((resolve, reject) => new Reception(request, call, open, resolve, reject).start());
}

/**
 * What every transport tells of an exchange, and the timeouts, progress and stats that follow from it. A transport
 * calls exactly one of `onEnd` and `onFailure`, unless it is aborted, and nothing after that.
 */
export class Reception implements Task, BodySource {
  private readonly request: Outgoing;
  readonly call: Call;
  private readonly wire: Wire;
  private readonly watchdog: Watchdog;
  private readonly resolve: (incoming: Incoming) => void;
  private readonly reject: (reason: Error) => void;
  private incoming: IncomingResponse | undefined = undefined;
  private tap: BodyTap | undefined = undefined;
  private closed = false;

  constructor(
    request: Outgoing,
    call: Call,
    open: (reception: Reception) => Wire,
    resolve: (incoming: Incoming) => void,
    reject: (reason: Error) => void,
  ) {
    this.request = request;
    this.call = call;
    this.resolve = resolve;
    this.reject = reject;
    this.watchdog = new Watchdog(call.kernel.clock, request.settings, call.slot.deadline, this);
    this.wire = open(this);
  }

  start(): void {
    this.call.add(this).wire.start();
  }

  onConnecting(now: number): void {
    this.watchdog.connecting(now);
    this.call.kernel.reporter.log?.(this.call.handle, `connecting for ${originOf(this.request.href)}`);
  }

  /** It waits for a connection to end, and no timeout but `timeout` runs. */
  onShortage(): void {
    this.watchdog.stop();
  }

  onSending(now: number, reused: boolean): void {
    const { request, call } = this;
    this.watchdog.flowing(now);
    call.noteSent();
    call.kernel.reporter.log?.(
      call.handle,
      `sent ${request.method} ${printableUrl(request.href)} on a ${reused ? 'reused' : 'new'} connection`,
    );
  }

  /** All of the request has been sent, and no head has come. */
  onSent(now: number): void {
    this.watchdog.awaitingHead(now);
  }

  onSentAfterHead(): void {
    this.incoming!.onUploaded();
  }

  onActivity(now: number): void {
    this.watchdog.touch(now);
  }

  onUpload(sent: number, total: number | undefined): void {
    const { call } = this;
    if (!call.stopped) call.progress('upload', sent, total);
  }

  /** `length` is the body's size on the wire, if known. */
  onHead(response: ReceivedResponse, length: number | undefined, now: number): void {
    const { request, call, wire } = this;
    response.history = request.history;
    this.tap = request.tap?.(response);
    this.watchdog.flowing(now);
    wire.addHeadTo(call.stats);
    call.noteSent();
    call.setResponse(response);
    // From here on, the response stops the exchange.
    call.remove(this);
    call.kernel.reporter.log?.(call.handle, `received ${response.status} over HTTP/${response.httpVersion}`);
    this.resolve(
      (this.incoming = new IncomingResponse(request, response, call, this, length, wire.isUploading)),
    );
  }

  onData(chunk: Bytes): void {
    this.tap?.add(chunk);
    this.incoming!.push(chunk);
  }

  onEnd(): void {
    this.close();
    this.tap?.end();
    this.incoming!.end();
  }

  onFailure(failure: Failure): void {
    this.close(failure);
    if (this.incoming) this.incoming.fail(failure);
    else this.reject(failure);
  }

  onTimeout(failure: Failure): void {
    failure.unsent = !this.wire.wasSent;
    this.onFailure(failure);
  }

  stop(reason: Error): void {
    if (reason instanceof Failure && this.wire.wasSent) reason.unsent = false;
    this.close(reason);
    this.reject(reason);
  }

  pause(): boolean {
    if (!this.wire.pause()) return false;
    this.watchdog.stop();
    return true;
  }

  resume(): void {
    if (this.closed) return;
    this.watchdog.flowing(this.call.kernel.clock.now());
    this.wire.resume();
  }

  close(reason?: Error): void {
    if (this.closed) return;
    this.closed = true;
    this.call.remove(this);
    this.watchdog.stop();
    this.wire.abort(reason);
    this.wire.addTo(this.call.stats);
  }
}
