import { openWriter } from '../body/open-writer.js';
import type { BodyTarget, BodyWriter, WriterListener } from '../body/writer.js';
import { Exchange, type ExchangeListener, type Loss } from '../http/exchange.js';
import type { Pool } from '../http/pool.js';
import { Failure } from '../model/errors.js';
import type { HeaderMap } from '../model/headers.js';
import { IDEMPOTENT_METHODS } from '../model/methods.js';
import type { ReceivedResponse } from '../model/response.js';
import type { Stats } from '../model/stats.js';
import type { Payload } from '../model/upload.js';
import { hostOf, printableUrl } from '../model/url.js';
import type { Clock } from '../scheduling/clock.js';
import type { Scheduler } from '../scheduling/scheduler.js';
import type { RequestHandle } from './handle.js';
import { runBeforeSend, storeCookies, withCookies } from './hooks.js';
import { exchangeRequest, headersFor, type Hop } from './hop.js';
import { checkRedirectCount, isRedirect, nextHop } from './redirect.js';
import type { Reporter } from './reporter.js';
import { Watchdog } from './watchdog.js';

/** What all of a client's requests share. */
export interface Services {
  readonly clock: Clock;
  readonly pool: Pool;
  readonly scheduler: Pick<Scheduler<RequestHandle>, keyof Scheduler<RequestHandle>>;
  readonly reporter: Reporter;
}

/** The request that an attempt belongs to. It hears `onResponse` or `onFailure` once, unless it stops the attempt. */
export interface AttemptOwner {
  readonly handle: RequestHandle;
  readonly stats: Stats;
  readonly bodyTarget: BodyTarget | undefined;
  /** Any response's head has arrived, a redirect's too. */
  onAnswer(attempt: Attempt, head: ReceivedResponse): void;
  /** Asked before a body goes where it cannot be taken back. */
  willRetry(head: ReceivedResponse): boolean;
  onResponse(response: ReceivedResponse): void;
  onFailure(attempt: Attempt, failure: Failure): void;
}

/** A connection can turn a request away unsent more than once in a row, but not without end. */
const MOST_RESENDS = 3;

/** One try at a request: its exchanges from redirect to redirect, under one `timeout`. */
export class Attempt implements ExchangeListener, WriterListener {
  /** The latest exchange's, once its head has arrived. */
  response: ReceivedResponse | undefined = undefined;
  /** Settles once the jar has that response's cookies, if it set any. */
  cookiesStored: Promise<Failure | undefined> | undefined = undefined;
  readonly watchdog: Watchdog;
  private readonly services: Services;
  private readonly owner: AttemptOwner;
  private hop: Hop;
  private exchange: Exchange | undefined = undefined;
  /** Undefined while there is a response whose body is being skipped. */
  private writer: BodyWriter | undefined = undefined;
  private redirects = 0;
  private resends = 0;
  private over = false;

  constructor(services: Services, owner: AttemptOwner, hop: Hop, deadline: number) {
    this.services = services;
    this.owner = owner;
    this.hop = hop;
    this.watchdog = new Watchdog(services.clock, owner.handle.settings, deadline, this);
  }

  /** Sends the current hop. The request holds a slot for its host. */
  send(): void {
    const { hop } = this;
    const { settings } = this.owner.handle;
    if (settings.beforeSend || settings.cookieJar || (hop.upload && !hop.upload.ready)) void this.prepare();
    else this.dispatch(this.headers(hop.upload?.ready), hop.upload?.ready);
  }

  /** `counted` is false for a hedge's loser, whose times would overlap the winner's. */
  stop(counted = true): void {
    this.over = true;
    this.watchdog.stop();
    this.closeExchange(counted);
    this.writer?.abort();
    this.writer = undefined;
  }

  onConnecting(now: number): void {
    this.watchdog.connecting(now);
    this.services.reporter.log?.(this.owner.handle, `connecting for ${this.hop.target.origin}`);
  }

  onSent(now: number, reused: boolean): void {
    const { method, target } = this.hop;
    this.watchdog.flowing(now);
    this.services.reporter.log?.(
      this.owner.handle,
      `sent ${method} ${printableUrl(target.href)} on a ${reused ? 'reused' : 'new'} connection`,
    );
  }

  onActivity(now: number): void {
    this.watchdog.touch(now);
  }

  onUpload(sent: number, total: number | undefined): void {
    if (!this.over) this.services.reporter.progress(this.owner.handle, 'upload', sent, total);
  }

  onHead(response: ReceivedResponse, length: number | undefined): void {
    const { owner } = this;
    const { settings } = owner.handle;
    this.response = response;
    this.services.reporter.log?.(
      owner.handle,
      `received ${response.status} over HTTP/${response.httpVersion}`,
    );
    owner.onAnswer(this, response);
    if (settings.cookieJar && response.headers['set-cookie']) {
      this.cookiesStored = storeCookies(
        settings.cookieJar,
        response.url,
        response.headers['set-cookie'],
      ).then(
        () => undefined,
        (failure: Failure) => failure,
      );
    }
    if (isRedirect(response, settings)) return this.skipBody(() => this.follow(response));
    try {
      const { bodyTarget } = owner;
      if (bodyTarget?.startsOver(response)) return this.skipBody(() => this.proceed(this.hop));
      const streamed = bodyTarget?.accepts(response) && !(settings.failOnStatus && response.status >= 400);
      if (streamed && owner.willRetry(response)) return this.skipBody(() => this.succeed(response));
      if (this.over) return;
      this.writer = openWriter(response, length, settings, streamed ? bodyTarget : undefined, this);
      // A sink function may have cancelled the request before its stream was known.
      if (this.over) bodyTarget?.close();
    } catch (error) {
      this.fail(error as Failure);
    }
  }

  onData(chunk: Buffer, received: number, total: number | undefined): void {
    const { writer, exchange } = this;
    if (!writer) return;
    if (!writer.write(chunk) && exchange?.pause()) {
      this.watchdog.rest();
      writer.whenDrained(() => {
        if (this.exchange !== exchange) return;
        this.watchdog.flowing(this.services.clock.now());
        exchange.resume();
      });
    }
    const { handle, bodyTarget } = this.owner;
    if (this.over || (bodyTarget && !bodyTarget.accepts(this.response!))) return;
    const offset = bodyTarget?.offset ?? 0;
    this.services.reporter.progress(handle, 'download', offset + received, total && offset + total);
  }

  onEnd(): void {
    this.closeExchange(true);
    this.writer?.end();
  }

  onFailure(failure: Failure, loss: Loss | undefined): void {
    if (this.response) return this.writer && this.afterCookies(() => this.fail(failure));
    if (!loss || !this.mayResend(loss)) return this.failSoon(failure);
    if (loss !== 'displaced') this.resends++;
    this.services.reporter.log?.(this.owner.handle, `sending again: ${failure.message}`);
    this.closeExchange(true);
    this.send();
  }

  onStored(body: Buffer): void {
    const response = this.response!;
    response.body = body;
    if (this.cookiesStored) this.afterCookies(() => this.succeed(response));
    else this.succeed(response);
  }

  onStoreFailure(failure: Failure): void {
    this.fail(failure);
  }

  onTimeout(failure: Failure): void {
    this.exchange?.onTimeout();
    this.fail(failure);
  }

  private async prepare(): Promise<void> {
    const { hop } = this;
    const { cookieJar, beforeSend } = this.owner.handle.settings;
    let payload: Payload | undefined;
    try {
      payload = hop.upload && (hop.upload.ready ?? (await hop.upload.open()));
      let headers = this.headers(payload);
      if (cookieJar && !this.over) headers = await withCookies(cookieJar, hop, headers);
      if (beforeSend && !this.over) headers = await runBeforeSend(beforeSend, hop, headers);
      if (!this.over) return this.dispatch(headers, payload);
    } catch (error) {
      this.failSoon(Failure.from(error, 'BODY_FAILED', 'the body could not be made'));
    }
    payload?.close?.();
  }

  private headers(payload: Payload | undefined): HeaderMap {
    const headers = headersFor(this.hop, this.owner.handle.settings, payload);
    return this.owner.bodyTarget ? Object.assign(headers, this.owner.bodyTarget.resumeHeaders) : headers;
  }

  private dispatch(headers: HeaderMap, payload: Payload | undefined): void {
    try {
      const request = exchangeRequest(
        this.hop,
        this.owner.handle.settings,
        headers,
        payload,
        this.resends > 0,
      );
      this.exchange = new Exchange(this.services.pool, request, this);
    } catch (error) {
      payload?.close?.();
      return this.failSoon(error as Failure);
    }
    this.exchange.start();
  }

  private mayResend(loss: Loss): boolean {
    const { method, upload } = this.hop;
    if (upload?.spent) return false;
    return loss !== 'unanswered'
      ? this.resends < MOST_RESENDS
      : this.resends === 0 && IDEMPOTENT_METHODS.has(method);
  }

  /** A short body is usually in the bytes already read, and then its connection is kept. No body is waited for. */
  private skipBody(then: () => void): void {
    this.services.clock.defer(() => {
      this.closeExchange(true);
      this.afterCookies(then);
    });
  }

  private afterCookies(then: () => void): void {
    const proceed = (failure?: Failure): void => {
      if (failure) this.fail(failure);
      else if (!this.over) then();
    };
    if (this.cookiesStored) void this.cookiesStored.then(proceed);
    else proceed();
  }

  private follow(response: ReceivedResponse): void {
    const { handle, stats } = this.owner;
    let hop: Hop;
    try {
      checkRedirectCount(this.redirects, handle.settings);
      hop = nextHop(this.hop, response);
    } catch (error) {
      return this.fail(error as Failure);
    }
    stats.redirects = ++this.redirects;
    const { status, url: from } = response;
    this.services.reporter.emit('redirect', { request: handle.request, status, from, to: hop.target.href });
    if (!this.over) this.proceed(hop);
  }

  /** Sends a further exchange, now or once its host's limits allow. The owner then calls `send()`. */
  private proceed(hop: Hop): void {
    const { handle } = this.owner;
    this.hop = hop;
    this.response = this.cookiesStored = undefined;
    this.resends = 0;
    if (this.services.scheduler.move(handle, hostOf(hop.target.href))) return this.send();
    this.watchdog.stop();
    handle.queuedAt = this.services.clock.now();
  }

  private closeExchange(counted: boolean): void {
    const { exchange } = this;
    if (!exchange) return;
    this.exchange = undefined;
    this.watchdog.rest();
    exchange.abort();
    if (counted) exchange.addTo(this.owner.stats);
  }

  private succeed(response: ReceivedResponse): void {
    if (!this.over) this.owner.onResponse(response);
  }

  /** For what can fail without any I/O. A caller who sends again on each failure would starve timers and sockets. */
  private failSoon(failure: Failure): void {
    this.watchdog.stop();
    setImmediate(() => this.fail(failure));
  }

  private fail(failure: Failure): void {
    if (!this.over) this.owner.onFailure(this, failure);
  }
}
