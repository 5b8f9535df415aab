import { Download } from '../body/download.js';
import { SinkTarget } from '../body/sink.js';
import { alreadySent } from '../body/uploads.js';
import type { BodyTarget } from '../body/writer.js';
import { Failure, type Fault } from '../model/errors.js';
import { IDEMPOTENT_METHODS } from '../model/methods.js';
import type { FailedAttempt } from '../model/request.js';
import type { ReceivedResponse } from '../model/response.js';
import { emptyStats } from '../model/stats.js';
import { hostOf, printableUrl, targetOf } from '../model/url.js';
import { methodOf } from '../options/request.js';
import type { Alarm } from '../scheduling/clock.js';
import { Job } from '../scheduling/lane.js';
import { Attempt, type AttemptOwner, type Services } from './attempt.js';
import type { RequestHandle, Runnable } from './handle.js';
import type { Hop } from './hop.js';
import { requestError } from './reporter.js';
import { retryAfterOf, retryDelay } from './retry.js';

export interface TransferOwner extends Services {
  /** Ends the request, which stops its transfer. */
  finish(handle: RequestHandle, response: ReceivedResponse | undefined, fault: Fault | undefined): void;
}

type Retry = FailedAttempt & { delay: number };

/** A request from its first start to its outcome: its attempts, the hedge beside one, and the waits between them. */
export class Transfer implements Runnable, AttemptOwner {
  readonly handle: RequestHandle;
  readonly stats = emptyStats();
  readonly bodyTarget: BodyTarget | undefined;
  private readonly owner: TransferOwner;
  private readonly hop: Hop;
  private readonly startedAt: number;
  private attempt: Attempt | undefined = undefined;
  /** Both racers go to one host, so their slots are alike: whichever stays keeps the handle's. */
  private hedge: { attempt: Attempt; slot: Job } | undefined = undefined;
  /** For the hedge while an attempt runs, and for the backoff between attempts. */
  private alarm: Alarm | undefined = undefined;
  /** A retry that was decided on from a response's head. */
  private decided: Retry | undefined = undefined;
  private asked = false;
  private tries = 0;

  constructor(owner: TransferOwner, handle: RequestHandle, now: number) {
    const { settings } = handle;
    const { headers, upload, sink, saveTo } = settings;
    const method = methodOf(settings);
    this.handle = handle;
    this.owner = owner;
    this.hop = { target: targetOf(handle.href), method, headers, upload };
    this.startedAt = now;
    if (sink) this.bodyTarget = new SinkTarget(sink);
    else
      this.bodyTarget = saveTo
        ? new Download(saveTo, method === 'GET' && headers.range === undefined)
        : undefined;
  }

  /** The response that the running attempt has the head of. */
  get response(): ReceivedResponse | undefined {
    return this.attempt?.response;
  }

  get cookiesStored(): Promise<unknown> | undefined {
    return this.attempt?.cookiesStored;
  }

  run(now: number): void {
    const { handle, owner } = this;
    const waited = now - handle.queuedAt;
    this.stats.queueTime += waited;
    if (this.attempt) {
      this.attempt.watchdog.extend(waited);
      return this.attempt.send();
    }
    this.stats.attempts++;
    this.stats.redirects = 0;
    this.asked = false;
    if (++this.tries === 1) {
      owner.reporter.log?.(handle, `started after ${waited.toFixed(1)} ms in the queue`);
      if (owner.reporter.wants('start')) owner.reporter.emit('start', { request: handle.request });
      if (handle.outcome) return;
    }
    const { timeout, hedgeAfter } = handle.settings;
    this.attempt = new Attempt(owner, this, this.hop, now + timeout);
    if (hedgeAfter < Infinity)
      this.alarm = owner.clock.set(now + hedgeAfter, { wake: () => this.sendHedge() });
    this.attempt.send();
  }

  stop(): void {
    this.stopAttempts();
    this.bodyTarget?.close();
    this.stats.totalTime = this.owner.clock.now() - this.startedAt;
  }

  onAnswer(attempt: Attempt, head: ReceivedResponse): void {
    const { clock, scheduler } = this.owner;
    const { retry } = this.handle.settings;
    const wait = retry && retryAfterOf(head);
    if (wait && wait <= retry.maxDelay) scheduler.hold(hostOf(head.url), clock.now() + wait);
    clock.clear(this.alarm);
    if (this.hedge) this.endRace(attempt);
  }

  willRetry(head: ReceivedResponse): boolean {
    this.decided = this.nextRetry(head, undefined);
    this.asked = true;
    return this.decided !== undefined;
  }

  onResponse(response: ReceivedResponse): void {
    this.settle(response, undefined);
  }

  onFailure(attempt: Attempt, failure: Failure): void {
    const { hedge } = this;
    if (hedge) this.endRace(attempt === hedge.attempt ? this.attempt! : hedge.attempt);
    else this.settle(attempt.response, failure);
  }

  private sendHedge(): void {
    const { owner, handle, hop } = this;
    if (!IDEMPOTENT_METHODS.has(hop.method) || hop.upload?.replayable === false) return;
    const slot = new Job(handle.priority, handle.order);
    if (!owner.scheduler.seize(slot, hostOf(handle.href))) return;
    owner.reporter.log?.(handle, 'hedging');
    this.stats.attempts++;
    this.hedge = { attempt: new Attempt(owner, this, hop, this.attempt!.watchdog.deadline), slot };
    this.hedge.attempt.send();
  }

  private endRace(winner: Attempt): void {
    const { attempt, slot } = this.hedge!;
    const loser = winner === attempt ? this.attempt! : attempt;
    this.hedge = undefined;
    this.attempt = winner;
    this.owner.scheduler.release(slot);
    this.owner.scheduler.fill();
    loser.stop(false);
  }

  private stopAttempts(): void {
    this.owner.clock.clear(this.alarm);
    if (this.hedge) this.endRace(this.attempt!);
    const { attempt } = this;
    this.attempt = undefined;
    attempt?.stop();
  }

  /** An attempt is over: the request either ends with it or waits for the next. */
  private settle(response: ReceivedResponse | undefined, failure: Failure | undefined): void {
    const { handle, owner } = this;
    this.stopAttempts();
    let retry: Retry | undefined;
    try {
      retry = this.asked && !failure ? this.decided : this.nextRetry(response, failure);
      if (retry && this.hop.upload?.spent) throw alreadySent(failure);
    } catch (error) {
      return owner.finish(handle, response, error as Failure);
    }
    if (handle.outcome) return;
    if (retry) return this.backOff(retry);
    if (failure) return owner.finish(handle, response, this.locate(failure, response));
    const { status } = response!;
    const refused = status >= 400 && handle.settings.failOnStatus;
    const fault = refused ? new Failure('HTTP_STATUS', `the status is ${status} (failOnStatus)`) : undefined;
    owner.finish(handle, response, fault);
  }

  private nextRetry(response: ReceivedResponse | undefined, failure: Failure | undefined): Retry | undefined {
    const { handle, tries } = this;
    const policy = handle.settings.retry;
    if (!policy || tries > policy.limit || !policy.methods.has(this.hop.method)) return undefined;
    if (this.bodyTarget?.committed) return undefined;
    const failed: FailedAttempt = { request: handle.request, attempt: tries };
    if (failure)
      failed.error = requestError(
        handle,
        failure,
        { ...this.stats, totalTime: this.owner.clock.now() - this.startedAt },
        response,
      );
    else failed.response = response;
    const delay = retryDelay(policy, failed, failure?.transient ?? false);
    return delay === undefined ? undefined : { ...failed, delay };
  }

  private backOff(retry: Retry): void {
    const { handle } = this;
    const { clock, scheduler, reporter } = this.owner;
    const wake = (now: number): void => {
      handle.queuedAt = now;
      scheduler.add(handle, hostOf(handle.href));
    };
    this.decided = undefined;
    scheduler.release(handle);
    this.alarm = clock.set(clock.now() + retry.delay, { wake });
    reporter.log?.(
      handle,
      `retrying in ${retry.delay.toFixed(0)} ms after ${retry.error?.code ?? retry.response?.status}`,
    );
    scheduler.advance(() => reporter.emit('retry', retry));
  }

  /** A message names the request's own URL, which is not where a redirected one failed. */
  private locate(failure: Failure, response: ReceivedResponse | undefined): Fault {
    if (this.stats.redirects === 0) return failure;
    const where = response ? ` at ${printableUrl(response.url)}` : '';
    const { code, message, cause } = failure;
    return { code, cause, message: `after a redirect${where}, ${message}` };
  }
}
