import { AsyncScope } from '../platform.js';
import { type Call, FINISHED, type Sender } from './chain/call.js';
import type { RequestJob } from './chain/slot.js';
import { Failure, messageOf, rejectWithAwaiters } from './errors.js';
import type { Kernel } from './kernel.js';
import type { HttpResponse, ReceivedResponse } from './messages/response.js';
import { type StandardSchema, startValidation, validValue } from './messages/schema.js';
import { checkPriority } from './options/checks.js';
import type { Options } from './options/layers.js';
import { methodOf, type ParsedRequest } from './options/request.js';
import { changeSettings, type Settings } from './options/settings.js';
import { requestError } from './reporter.js';
import type { Alarm } from './scheduling/clock.js';
import { type Job, toWaiting } from './scheduling/job.js';
import type { Handle, Outcome, RequestState, Result, Waiting } from './types/outcome.js';
import type { SubmittedRequest } from './types/request.js';

/** Gathers the outcomes of some requests. */
export interface Collector {
  onRunning?(change: 1 | -1): void;
  collect(outcome: Outcome, handle: RequestHandle): void;
}

/** What every kind of handle has: it can be awaited, and shows only its state. */
export abstract class BaseHandle<Value> extends AsyncScope {
  abstract readonly promise: Promise<Value>;
  abstract readonly state: RequestState;

  get [Symbol.toStringTag](): string {
    return 'Handle';
  }

  // oxlint-disable-next-line unicorn/no-thenable -- a handle is meant to be awaited
  then<A = Value, B = never>(
    onResult?: ((result: Value) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    return this.promise.then(onResult, onError);
  }

  catch<B = never>(onError?: ((error: unknown) => B | PromiseLike<B>) | null): Promise<Value | B> {
    return this.promise.catch(onError);
  }

  finally(onEnd?: (() => void) | null): Promise<Value> {
    return this.promise.finally(onEnd);
  }

  /** Logging a handle would otherwise print the whole client, credentials and all. */
  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return `Handle { state: '${this.state}' }`;
  }

  toJSON(): { state: RequestState } {
    return { state: this.state };
  }
}

/**
 * A request from submission on: the caller's handle, the scheduler's job until it starts, and the async context of the call that
 * made it. They are one object because a million may wait.
 *
 * A request starts when another ends, and on a connection that a third one opened. So all that is done for it
 * goes through `runInAsyncScope`, or a hook or a tracer would send one user's token or trace for another.
 */
export class RequestHandle extends BaseHandle<Result> implements Handle, RequestJob, Sender {
  readonly order: number;
  place: Job['place'] = 'outside';
  lane: Job['lane'] = undefined;
  ticket: unknown = undefined;
  previous: Job | undefined = undefined;
  next: Job | undefined = undefined;
  heapIndex = -1;
  readonly href: string;
  readonly collector: Collector | undefined;
  readonly queuedAt: number;
  /** Exists only from its entry into the chain to its end. */
  call: Call | undefined = undefined;
  outcome: Outcome | undefined = undefined;
  /** For its `totalTimeout`. */
  deadline: Alarm | undefined = undefined;
  /** Its neighbours among the client's unfinished requests. */
  older: RequestHandle | undefined = undefined;
  newer: RequestHandle | undefined = undefined;
  private readonly kernel: Kernel;
  /** Its settings, or while it has `changes`, the defaults that those go over. */
  private flat: Settings;
  private changes: Partial<Settings> | undefined = undefined;
  /** How many slots it has. A link may send several exchanges at once. */
  private slots = 0;
  private rank: number;
  private given: string | object;
  private promised: Promise<Result> | undefined = undefined;
  private resolve: ((result: Result) => void) | undefined = undefined;
  private reject: ((error: unknown) => void) | undefined = undefined;

  constructor(
    kernel: Kernel,
    given: string | object,
    { href, settings }: ParsedRequest,
    order: number,
    collector: Collector | undefined,
  ) {
    super('multiclient');
    this.order = order;
    this.href = href;
    this.flat = settings;
    this.collector = collector;
    this.queuedAt = kernel.clock.now();
    this.kernel = kernel;
    this.rank = settings.priority;
    this.given = given;
  }

  get handle(): this {
    return this;
  }

  get settings(): Settings {
    if (this.changes) this.flat = changeSettings(this.flat, this.changes);
    this.changes = undefined;
    return this.flat;
  }

  /** One setting, read without unpacking them all. */
  setting<Name extends keyof Settings>(name: Name): Settings[Name] {
    const { changes, flat } = this;
    return changes && name in changes ? (changes as Settings)[name] : flat[name];
  }

  /** While it waits, it keeps only what it has changed of its defaults. */
  pack(base: Settings): void {
    const { flat } = this;
    if (flat === base) return;
    const changes: Options = {};
    for (const name in flat) {
      const value = flat[name as keyof Settings];
      if (value !== base[name as keyof Settings]) changes[name] = value;
    }
    this.flat = base;
    this.changes = changes;
  }

  get endBy(): number {
    return this.queuedAt + (this.changes?.totalTimeout ?? this.flat.totalTimeout);
  }

  get priority(): number {
    return this.rank;
  }

  set priority(value: number) {
    const priority = checkPriority(value);
    if (priority === this.rank) return;
    this.kernel.scheduler.reorder(this, () => (this.rank = priority));
    this.call?.reorder();
  }

  /** The priority of an exchange. One that was set on the handle stands over what a link has chosen. */
  priorityOf({ settings }: ParsedRequest): number {
    return this.rank === this.settings.priority ? settings.priority : this.rank;
  }

  get method(): string {
    return methodOf({ method: this.setting('method'), upload: this.setting('upload') });
  }

  get cost(): number {
    return this.changes?.cost ?? this.flat.cost;
  }

  get request(): SubmittedRequest {
    if (typeof this.given === 'string') this.given = { url: this.given };
    return this.given as SubmittedRequest;
  }

  get state(): RequestState {
    const { outcome } = this;
    if (!outcome) return this.slots > 0 ? 'running' : 'queued';
    if (!outcome.error) return 'done';
    return outcome.error.code === 'CANCELLED' ? 'cancelled' : 'failed';
  }

  get waiting(): Waiting | undefined {
    const { kernel, call } = this;
    if (this.state !== 'queued') return undefined;
    // One that is about to enter the chain will find the client paused too.
    const isPaused = !call?.hasBegun && kernel.scheduler.limits.paused;
    const hindrance = call ? call.hindrance() : kernel.hindranceOf(this);
    return toWaiting(hindrance ?? [isPaused ? 'paused' : 'hook', Infinity], kernel.clock.now());
  }

  get promise(): Promise<Result> {
    if (!this.promised) {
      this.promised = new Promise((resolve, reject) => ((this.resolve = resolve), (this.reject = reject)));
      if (this.outcome && this.kernel.announcer.isAnnounced(this)) this.settlePromise();
    }
    return this.promised;
  }

  json<T>(schema?: StandardSchema<T>): Promise<T> {
    // A schema that takes its time may itself send requests, so it must not keep a slot.
    const onWait = (): void => this.call?.stop(FINISHED);
    return this.readBody((response) => jsonOf(response, schema, onWait), 'application/json') as Promise<T>;
  }

  text(): Promise<string> {
    return this.readBody((response) => response.text());
  }

  cancel(reason?: unknown): boolean {
    return this.kernel.cancel(this, reason);
  }

  /** Passes the outcome on to the promise, if there are both. */
  settlePromise(): void {
    const { resolve, reject, outcome } = this;
    if (!resolve || !outcome) return;
    this.resolve = this.reject = undefined;
    if (outcome.error) rejectWithAwaiters(outcome.error, resolve, reject!);
    else resolve(outcome);
  }

  onRunning(change: 1 | -1): void {
    this.slots += change;
    if (this.slots !== (change > 0 ? 1 : 0)) return;
    this.kernel.onRunning(change);
    this.collector?.onRunning?.(change);
  }

  /** In the turn that made the request, a failure to read its body becomes its outcome. */
  private async readBody<T>(read: (response: HttpResponse) => T | Promise<T>, accept?: string): Promise<T> {
    const isKept = !this.setting('targetOf') && this.setting('responseBody') === 'keep';
    let value: Promise<T> | undefined;
    const check = async (response: HttpResponse): Promise<T> => {
      if (response.status >= 400) throw new Failure('HTTP_STATUS', `the status is ${response.status}`);
      if (!isKept) throw new Failure('INVALID_BODY', 'its body has not been kept in memory');
      return read(response);
    };
    if (this.order > this.kernel.ofEarlierTurns && !this.outcome && !this.call?.hasBegun) {
      const earlier = this.setting('checkBody');
      const checkBody = (response: ReceivedResponse, settings: Settings): Promise<T> =>
        (value = earlier ? earlier(response, settings).then(() => check(response)) : check(response));
      this.changes = { ...this.changes, checkBody };
      if (accept && !this.setting('hasAccept')) this.changes.headers = { ...this.setting('headers'), accept };
    }
    const { response, stats } = await this.promise;
    try {
      return await (value ?? check(response));
    } catch (failure) {
      throw requestError(this, failure as Failure, stats, response);
    }
  }
}

async function jsonOf(
  response: HttpResponse,
  schema: StandardSchema | undefined,
  onWait: () => void,
): Promise<unknown> {
  try {
    if (response.status === 204 || response.status === 205) return undefined;
    const value = response.json();
    if (schema === undefined) return value;
    const validation = startValidation(schema, value);
    if ('then' in validation) onWait();
    return validValue(await validation, response.status);
  } catch (cause) {
    throw new Failure('INVALID_BODY', messageOf(cause).replace(/^The/, 'the'), cause);
  }
}
