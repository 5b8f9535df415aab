import { isDebugging, throwUncaught, writeDebugLine } from '../platform.js';
import type { Fault } from './errors.js';
import type { RequestHandle } from './handle.js';
import type { HttpResponse } from './messages/response.js';
import { printableUrl } from './messages/url.js';
import { methodOf, type ParsedRequest } from './options/request.js';
import { type Clock, soon } from './scheduling/clock.js';
import type { ClientEvents, Outcome } from './types/outcome.js';
import { RequestError, type SubmittedRequest } from './types/request.js';
import type { Stats } from './types/stats.js';

const STORE_ERRORS_APART = 1000;

export interface EventSink {
  emit(event: keyof ClientEvents, payload?: unknown): unknown;
  listenerCount(event: keyof ClientEvents): number;
}

/** Tells the caller what happens, by events and the debug log. What a listener throws never reaches a request. */
export class Reporter {
  /** Undefined unless debugging, so that `log?.()` does not even build its text. */
  readonly log: ((handle: RequestHandle, step: string) => void) | undefined;
  /** How often each event has been emitted. Some are not, if no one listens. */
  readonly emitted = new Map<keyof ClientEvents, number>();
  private readonly emitter: EventSink;
  private readonly clock: Clock;
  private storeErrorAt = -Infinity;

  constructor(emitter: EventSink, clock: Clock, debug: boolean) {
    this.clock = clock;
    this.emitter = emitter;
    this.log = debug || isDebugging() ? writeLine : undefined;
  }

  wants(event: keyof ClientEvents): boolean {
    return this.emitter.listenerCount(event) > 0;
  }

  emit<Event extends keyof ClientEvents>(event: Event, payload: ClientEvents[Event][0]): void {
    this.emitted.set(event, (this.emitted.get(event) ?? 0) + 1);
    try {
      if (payload === undefined) this.emitter.emit(event);
      else this.emitter.emit(event, payload);
    } catch (thrown) {
      throwUncaught(thrown);
    }
  }

  /** Logs why a request waits, if it still does once the stack has unwound. */
  logWait(handle: RequestHandle): void {
    const { log } = this;
    if (!log) return;
    soon(() => {
      const { reason, wait } = handle.waiting ?? {};
      if (reason) log(handle, `waiting: ${reason}${wait === undefined ? '' : `, ${wait} ms`}`);
    });
  }

  storeError(error: unknown): void {
    const now = this.clock.now();
    if (now < this.storeErrorAt + STORE_ERRORS_APART) return;
    this.storeErrorAt = now;
    this.emit('storeError', { error });
  }

  outcome(handle: RequestHandle, outcome: Outcome): void {
    const { error, stats } = outcome;
    this.log?.(
      handle,
      error ? `${error.code}: ${error.message}` : `done in ${stats.totalTime.toFixed(1)} ms`,
    );
    const event = !error ? 'response' : error.code === 'CANCELLED' ? 'cancel' : 'error';
    if (this.wants(event)) handle.runInAsyncScope(() => this.emit(event, error ?? outcome));
  }

  progress(
    handle: RequestHandle,
    direction: 'upload' | 'download',
    transferred: number,
    total: number | undefined,
  ): void {
    const { onProgress } = handle.settings;
    if (handle.outcome || (!onProgress && !this.wants('progress'))) return;
    const progress = { request: handle.request, direction, transferred, total };
    handle.runInAsyncScope(() => {
      try {
        onProgress?.(progress);
      } catch (thrown) {
        throwUncaught(thrown);
      }
      if (!handle.outcome) this.emit('progress', progress);
    });
  }
}

/** The error that the caller sees for a fault. A request that could not be read has no `href`. */
export function requestError(
  subject: ParsedRequest & { readonly request: SubmittedRequest },
  { code, message, cause }: Fault,
  stats: Stats,
  response?: HttpResponse,
): RequestError {
  const { request, href, settings } = subject;
  const label = href ? `${methodOf(settings)} ${printableUrl(href)}` : labelOf(request);
  return new RequestError(`${label}: ${message}`, { code, request, stats, response, cause });
}

function labelOf(request: SubmittedRequest): string {
  try {
    const { url, method, json, body } = request;
    const verb = method ?? (json !== undefined || body ? 'POST' : 'GET');
    const shown = typeof url === 'string' || url instanceof URL ? printableUrl(String(url)) : '(no URL)';
    return /^[a-z-]{1,20}$/i.test(verb) ? `${verb.toUpperCase()} ${shown}` : shown;
  } catch {
    return 'A request';
  }
}

function writeLine(handle: RequestHandle, step: string): void {
  writeDebugLine(`multiclient #${handle.order} ${step.replaceAll(/\p{Cc}+/gu, ' ')}`);
}
