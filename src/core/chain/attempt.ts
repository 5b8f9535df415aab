import { openWriter } from '../../node/body/open-writer.js';
import { readIn } from '../../node/body/uploads.js';
import type { BodyTarget, BodyWriter, WriterListener } from '../body/writer.js';
import type { Loss } from '../../node/transport/connection.js';
import { Exchange, type ExchangeListener } from '../../node/transport/exchange.js';
import { Failure } from '../errors.js';
import type { ReceivedResponse } from '../messages/response.js';
import type { Stats } from '../types/stats.js';
import { nextTurn } from '../../node/primitives/timers.js';
import type { Payload } from '../body/upload.js';
import { printableUrl } from '../messages/url.js';
import type { RequestHandle } from '../client/handle.js';
import { type Draft, draftOf, exchangeRequest, type Hop, limitKeyOf } from './outgoing.js';
import { policiesFor } from './policies.js';
import type { ExchangeContext, FollowUp, Policy, RequestMemory, Services } from './policy.js';
import { resendOf } from '../links/resend.js';
import { Watchdog } from './watchdog.js';

/** The request that an attempt belongs to. It hears `onResponse` or `onFailure` once, unless it stops the attempt. */
export interface AttemptOwner extends RequestMemory {
  readonly handle: RequestHandle;
  readonly stats: Stats;
  readonly bodyTarget: BodyTarget | undefined;
  /** Any response's head has arrived, a redirect's too. */
  onAnswer(attempt: Attempt, head: ReceivedResponse): void;
  /** Asked before a body goes where it cannot be taken back. */
  willRetry(head: ReceivedResponse): boolean;
  /** The attempt goes on once the request has waited this long, and has a slot again. */
  requeue(key: string, delay: number): void;
  onResponse(response: ReceivedResponse): void;
  onFailure(attempt: Attempt, failure: Failure): void;
}

/** One try at a request: its exchanges from redirect to redirect, under one `timeout`. */
export class Attempt implements ExchangeContext, ExchangeListener, WriterListener {
  readonly services: Services;
  readonly handle: RequestHandle;
  readonly stats: Stats;
  readonly bodyTarget: BodyTarget | undefined;
  readonly watchdog: Watchdog;
  hop: Hop;
  /** The latest exchange's, once its head has arrived. */
  response: ReceivedResponse | undefined = undefined;
  /** Settles once the policies have recorded that head, if any of them takes time to. */
  recorded: Promise<Failure | undefined> | undefined = undefined;
  draft: Draft | undefined = undefined;
  readonly owner: AttemptOwner;
  private readonly policies: Policy[];
  private exchange: Exchange | undefined = undefined;
  /** Undefined while there is a response whose body is being skipped. */
  private writer: BodyWriter | undefined = undefined;
  private over = false;

  constructor(services: Services, owner: AttemptOwner, hop: Hop, deadline: number) {
    this.services = services;
    this.handle = owner.handle;
    this.stats = owner.stats;
    this.bodyTarget = owner.bodyTarget;
    this.owner = owner;
    this.hop = hop;
    this.policies = policiesFor(this.handle.settings, services);
    this.watchdog = new Watchdog(services.clock, this.handle.settings, deadline, this);
  }

  /** Sends the current hop. The request holds a slot for its host, and this runs in its async context. */
  send(): void {
    const { upload } = this.hop;
    if ((upload && !upload.ready) || this.policies.some((policy) => policy.prepare !== undefined))
      void this.prepare();
    else this.dispatch(draftOf(this.hop, this.handle.settings, upload?.ready, this.bodyTarget));
  }

  /** `reason` is what tracers are told of an unfinished exchange. */
  stop(reason: Error | undefined): void {
    this.over = true;
    this.watchdog.stop();
    this.closeExchange(reason);
    this.writer?.abort();
    this.writer = undefined;
  }

  /** Stops a hedge's loser. Its times would overlap the winner's, so they are not counted. */
  drop(): void {
    this.exchange?.abort(new DOMException('another attempt answered first', 'AbortError'));
    this.exchange = undefined;
    this.stop(undefined);
  }

  countHead(): void {
    this.exchange?.addHeadTo(this.stats);
  }

  onConnecting(now: number): void {
    this.watchdog.connecting(now);
    this.services.reporter.log?.(this.handle, `connecting for ${this.hop.target.origin}`);
  }

  onSending(now: number, reused: boolean): void {
    const { method, target } = this.hop;
    this.watchdog.flowing(now);
    this.services.reporter.log?.(
      this.handle,
      `sent ${method} ${printableUrl(target.href)} on a ${reused ? 'reused' : 'new'} connection`,
    );
  }

  onSent(now: number): void {
    this.watchdog.awaitingHead(now);
  }

  onSentAfterHead(): void {
    const { response, writer } = this;
    if (!writer || !this.skipsBody) return;
    this.writer = undefined;
    writer.abort();
    this.skipBody(() => this.succeed(response!));
  }

  onActivity(now: number): void {
    this.watchdog.touch(now);
  }

  onUpload(sent: number, total: number | undefined): void {
    if (!this.over) this.services.reporter.progress(this.handle, 'upload', sent, total);
  }

  onHead(response: ReceivedResponse, length: number | undefined): void {
    this.response = response;
    response.history = this.hop.history;
    this.watchdog.flowing(this.services.clock.now());
    this.services.reporter.log?.(
      this.handle,
      `received ${response.status} over HTTP/${response.httpVersion}`,
    );
    this.owner.onAnswer(this, response);
    this.handle.runInAsyncScope(() => {
      try {
        const followUp = this.consultPolicies(response);
        if (followUp) this.skipBody(() => this.follow(followUp));
        else this.receiveBody(response, length);
      } catch (error) {
        this.fail(error as Failure);
      }
    });
  }

  onData(chunk: Buffer, received: number, total: number | undefined): void {
    const { writer, exchange, handle, bodyTarget } = this;
    if (!writer) return;
    const hasRoom = bodyTarget ? handle.runInAsyncScope(() => writer.write(chunk)) : writer.write(chunk);
    if (!hasRoom && exchange?.pause()) {
      this.watchdog.rest();
      writer.whenDrained(() => {
        if (this.exchange !== exchange) return;
        this.watchdog.flowing(this.services.clock.now());
        exchange.resume();
      });
    }
    if (this.over || (bodyTarget && !bodyTarget.accepts(this.response!))) return;
    const offset = bodyTarget?.offset ?? 0;
    this.services.reporter.progress(handle, 'download', offset + received, total && offset + total);
  }

  onEnd(): void {
    this.closeExchange();
    if (this.bodyTarget) this.handle.runInAsyncScope(() => this.writer?.end());
    else this.writer?.end();
  }

  onFailure(failure: Failure, loss: Loss | undefined): void {
    if (this.response) return this.writer && this.afterRecording(() => this.fail(failure));
    const again = loss && resendOf(this.hop, loss);
    if (!again) return this.failSoon(failure);
    this.services.reporter.log?.(this.handle, `sending again: ${failure.message}`);
    this.closeExchange();
    this.hop = again;
    this.handle.runInAsyncScope(() => this.send());
  }

  onStored(body: Buffer): void {
    const response = this.response!;
    response.body = body;
    if (this.recorded) this.afterRecording(() => this.succeed(response));
    else this.succeed(response);
  }

  onStoreFailure(failure: Failure): void {
    this.fail(failure);
  }

  onTimeout(failure: Failure): void {
    failure.unsent = !this.exchange?.wasSent;
    if (this.exchange && !this.response) {
      this.handle.runInAsyncScope(() => this.policies.forEach((policy) => policy.onTimeout?.(this)));
    }
    this.fail(failure);
  }

  private get skipsBody(): boolean {
    return !this.bodyTarget && this.handle.settings.responseBody === 'skip';
  }

  private async prepare(): Promise<void> {
    const { upload } = this.hop;
    let payload: Payload | undefined;
    try {
      payload = upload && (upload.ready ?? readIn(this.handle, await upload.open()));
      const draft = draftOf(this.hop, this.handle.settings, payload, this.bodyTarget);
      for (const policy of this.policies) if (policy.prepare && !this.over) await policy.prepare(draft, this);
      if (!this.over) return this.dispatch(draft);
    } catch (error) {
      this.failSoon(Failure.from(error, 'BODY_FAILED', 'the body could not be made'));
    }
    payload?.close?.();
  }

  private dispatch(draft: Draft): void {
    this.draft = draft;
    try {
      const request = exchangeRequest(this.hop, this.handle, draft);
      this.exchange = new Exchange(this.services.pool, request, this);
    } catch (error) {
      draft.payload?.close?.();
      return this.failSoon(error as Failure);
    }
    this.exchange.start();
  }

  private consultPolicies(head: ReceivedResponse): FollowUp | undefined {
    let followUp: FollowUp | undefined;
    for (const policy of this.policies) {
      const recording = policy.record?.(head, this);
      if (recording) {
        this.recorded = Promise.all([this.recorded, recording]).then(
          ([earlier]) => earlier,
          (failure: Failure) => failure,
        );
      }
      followUp ??= policy.followUp?.(head, this);
    }
    return followUp;
  }

  private receiveBody(response: ReceivedResponse, length: number | undefined): void {
    const { bodyTarget } = this;
    const { settings } = this.handle;
    const streamed = bodyTarget?.accepts(response) && !(settings.failOnStatus && response.status >= 400);
    if (streamed && this.owner.willRetry(response)) return this.skipBody(() => this.succeed(response));
    // An upload goes on after a 2xx, and until it is done even a body that is not wanted must be read.
    if (this.skipsBody && !(response.ok && this.exchange?.isUploading))
      return this.skipBody(() => this.succeed(response));
    if (this.over) return;
    this.writer = openWriter(response, length, settings, streamed ? bodyTarget : undefined, this);
    // A sink function may have cancelled the request before its stream was known.
    if (this.over) bodyTarget?.close(this.handle.outcome?.error);
  }

  /** A short body is usually in the bytes already read, and then its connection is kept. No body is waited for. */
  private skipBody(then: () => void): void {
    this.services.clock.defer(() => {
      this.closeExchange();
      this.afterRecording(then);
    });
  }

  private afterRecording(then: () => void): void {
    const proceed = (failure?: Failure): void => {
      if (failure) this.fail(failure);
      else if (!this.over) then();
    };
    if (this.recorded) void this.recorded.then(proceed);
    else proceed();
  }

  /** Sends a further exchange, now or once its host's limits allow. The owner then calls `send()`. */
  private follow(followUp: FollowUp): void {
    const { handle } = this;
    try {
      this.hop = followUp.next();
    } catch (error) {
      return this.fail(error as Failure);
    }
    if (this.over) return;
    this.response = this.recorded = undefined;
    const key = limitKeyOf(handle, this.hop);
    const { requeueAfter } = followUp;
    if (requeueAfter === undefined && this.services.scheduler.move(handle, key)) return this.send();
    this.watchdog.stop();
    handle.queuedAt = this.services.clock.now();
    if (requeueAfter !== undefined) this.owner.requeue(key, requeueAfter);
  }

  private closeExchange(reason?: Error): void {
    const { exchange } = this;
    if (!exchange) return;
    this.exchange = undefined;
    this.watchdog.rest();
    exchange.abort(reason);
    exchange.addTo(this.stats);
  }

  private succeed(response: ReceivedResponse): void {
    if (!this.over) this.owner.onResponse(response);
  }

  /** For what can fail without any I/O. A caller who sends again on each failure would starve timers and sockets. */
  private failSoon(failure: Failure): void {
    this.watchdog.stop();
    nextTurn(() => this.fail(failure));
  }

  private fail(failure: Failure): void {
    if (!this.over) this.owner.onFailure(this, failure);
  }
}
