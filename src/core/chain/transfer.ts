import { Download } from '../../node/files/download.js';
import { SinkTarget } from '../../node/body/sink.js';
import { alreadySent } from '../../node/body/uploads.js';
import type { BodyTarget } from '../body/writer.js';
import { Failure, type Fault } from '../errors.js';
import type { FailedAttempt } from '../types/request.js';
import type { ReceivedResponse } from '../messages/response.js';
import { emptyStats } from '../types/stats.js';
import { printableUrl } from '../messages/url.js';
import type { Settings } from '../options/settings.js';
import type { Alarm } from '../scheduling/clock.js';
import { Attempt, type AttemptOwner } from './attempt.js';
import type { RequestHandle, Runnable } from '../client/handle.js';
import { Hedge, slotForHedge } from '../links/hedge.js';
import { firstHop, type Hop, limitKeyOf } from './outgoing.js';
import { spendRetry } from '../links/refusals.js';
import type { Refusals, Services } from './policy.js';
import { requestError } from '../client/reporter.js';
import { holdAskedBy, retryDelay } from '../links/retries.js';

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
  reauthorized = false;
  refusals: Refusals | undefined = undefined;
  private readonly owner: TransferOwner;
  private readonly hop: Hop;
  private readonly startedAt: number;
  private attempt: Attempt | undefined = undefined;
  private hedge: Hedge<Attempt> | undefined = undefined;
  /** For the hedge while an attempt runs, and for the backoff between attempts. */
  private alarm: Alarm | undefined = undefined;
  /** A retry that was decided on from a response's head. */
  private decided: Retry | undefined = undefined;
  private asked = false;
  /** Whether any exchange of this try has had a response. */
  private answered = false;
  private tries = 0;
  private requeued = false;

  constructor(owner: TransferOwner, handle: RequestHandle, now: number) {
    this.handle = handle;
    this.owner = owner;
    this.hop = firstHop(handle);
    this.startedAt = now;
    this.bodyTarget = bodyTargetOf(handle.settings, this.hop);
  }

  get trusted(): boolean {
    return this.attempt?.hop.trusted ?? true;
  }

  /** The response that the running attempt has the head of. */
  get response(): ReceivedResponse | undefined {
    return this.attempt?.response;
  }

  /** For a caller who gets the response at its head: brings the stats up to now. Resolves once cookies are stored. */
  completeHead(): Promise<unknown> | undefined {
    this.attempt?.countHead();
    this.stats.totalTime = this.owner.clock.now() - this.startedAt;
    return this.attempt?.recorded;
  }

  run(now: number): void {
    const { handle, owner } = this;
    const waited = now - handle.queuedAt;
    this.stats.queueTime += waited;
    if (this.attempt) {
      const { watchdog } = this.attempt;
      watchdog.resume(this.requeued ? now + handle.settings.timeout : watchdog.deadline + waited);
      this.stats.attempts += Number(this.requeued);
      this.requeued = false;
      return this.attempt.send();
    }
    this.stats.attempts++;
    this.stats.redirects = 0;
    this.asked = this.answered = false;
    if (++this.tries === 1) {
      handle.lane?.pacer?.budget.onFirstTry(now);
      owner.reporter.log?.(handle, `started after ${waited.toFixed(1)} ms in the queue`);
      if (owner.reporter.wants('start')) owner.reporter.emit('start', { request: handle.request });
      if (handle.outcome) return;
    }
    const { timeout, hedgeAfter } = handle.settings;
    this.attempt = new Attempt(owner, this, this.hop, now + timeout);
    if (hedgeAfter < Infinity)
      this.alarm = owner.clock.set(now + hedgeAfter, {
        wake: () => handle.runInAsyncScope(() => this.sendHedge()),
      });
    this.attempt.send();
  }

  stop(error: Error | undefined): void {
    this.stopAttempts(error);
    this.bodyTarget?.close(error);
    this.stats.totalTime = this.owner.clock.now() - this.startedAt;
  }

  onAnswer(attempt: Attempt, head: ReceivedResponse): void {
    const { clock, scheduler } = this.owner;
    const { retry } = this.handle.settings;
    const wait = retry && holdAskedBy(head, retry);
    this.answered = true;
    if (wait) scheduler.hold(limitKeyOf(this.handle, attempt.hop), clock.now() + wait);
    clock.clear(this.alarm);
    if (this.hedge) this.endRace(attempt);
  }

  willRetry(head: ReceivedResponse): boolean {
    this.decided = this.nextRetry(head, undefined);
    this.asked = true;
    return this.decided !== undefined;
  }

  requeue(key: string, delay: number): void {
    this.requeued = true;
    this.leaveSlot(key, delay);
    this.owner.scheduler.fill();
  }

  onResponse(response: ReceivedResponse): void {
    this.handle.runInAsyncScope(() => this.settle(response, undefined));
  }

  onFailure(attempt: Attempt, failure: Failure): void {
    const { hedge } = this;
    if (hedge) this.endRace(hedge.rivalOf(attempt));
    else this.handle.runInAsyncScope(() => this.settle(attempt.response, failure));
  }

  private sendHedge(): void {
    const { owner, handle, hop } = this;
    const slot = slotForHedge(owner, handle, hop);
    if (!slot) return;
    const first = this.attempt!;
    owner.reporter.log?.(handle, 'hedging');
    this.stats.attempts++;
    this.hedge = new Hedge(
      owner.scheduler,
      slot,
      first,
      new Attempt(owner, this, hop, first.watchdog.deadline),
    );
    this.hedge.second.send();
  }

  private endRace(winner: Attempt): void {
    const { hedge } = this;
    this.hedge = undefined;
    this.attempt = winner;
    hedge!.end(winner);
  }

  private stopAttempts(reason: Error | undefined): void {
    this.owner.clock.clear(this.alarm);
    if (this.hedge) this.endRace(this.attempt!);
    const { attempt } = this;
    this.attempt = undefined;
    attempt?.stop(reason);
  }

  /** An attempt is over: the request either ends with it or waits for the next. */
  private settle(response: ReceivedResponse | undefined, failure: Failure | undefined): void {
    const { handle, owner } = this;
    this.stopAttempts(failure);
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
    if (!policy || tries > policy.limit || this.bodyTarget?.committed) return undefined;
    const neverSent = failure?.unsent && !this.answered;
    if (!policy.methods.has(this.hop.method) && !(neverSent && policy.anyUnsent)) return undefined;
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
    return delay === undefined || !spendRetry(this.owner, handle) ? undefined : { ...failed, delay };
  }

  private backOff(retry: Retry): void {
    const { handle } = this;
    const { scheduler, reporter } = this.owner;
    this.decided = undefined;
    this.leaveSlot(limitKeyOf(handle), retry.delay);
    reporter.log?.(
      handle,
      `retrying in ${retry.delay.toFixed(0)} ms after ${retry.error?.code ?? retry.response?.status}`,
    );
    scheduler.advance(() => reporter.emit('retry', retry));
  }

  /** Joins the queue again after a delay, in the place that the request had. */
  private leaveSlot(key: string, delay: number): void {
    const { handle } = this;
    const { clock, scheduler } = this.owner;
    const wake = (now: number): void => {
      handle.queuedAt = now;
      scheduler.add(handle, key);
    };
    scheduler.release(handle);
    if (delay === 0 && this.requeued) wake(clock.now());
    else this.alarm = clock.set(clock.now() + delay, { wake });
  }

  /** A message names the request's own URL, which is not where a redirected one failed. */
  private locate(failure: Failure, response: ReceivedResponse | undefined): Fault {
    if (this.stats.redirects === 0) return failure;
    const where = response ? ` at ${printableUrl(response.url)}` : '';
    const { code, message, cause } = failure;
    return { code, cause, message: `after a redirect${where}, ${message}` };
  }
}

function bodyTargetOf(
  { bodyTarget, sink, saveTo, resume }: Settings,
  { target, method, headers }: Hop,
): BodyTarget | undefined {
  if (bodyTarget) return bodyTarget;
  if (sink) return new SinkTarget(sink);
  if (!saveTo) return undefined;
  const wantsWhole = method === 'GET' && headers.range === undefined;
  return new Download(saveTo, wantsWhole, resume && wantsWhole ? target.href : undefined);
}
