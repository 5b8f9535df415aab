import { AsyncVariable, nextTurn, now } from '../../platform.js';
import type { Outgoing } from '../../kernel/chain/link.js';
import type { RequestJob } from '../../kernel/chain/slot.js';
import { Failure, messageOf } from '../../kernel/errors.js';
import { bearerHeader, type TokenFunction } from '../auth/index.js';
import type { Settings } from '../../kernel/options/settings.js';

/** A call that has not settled in this time is taken to be lost, once a further request needs its token. */
const LONGEST_CALL = 60_000;

/** One answer of a token function. Two answers are two tokens, though their text be the same. */
export interface Token {
  readonly header: string;
}

export interface TokenOwner {
  /** Puts a job that waited back in the queue. */
  requeue(job: RequestJob, key: string): void;
  fail(job: RequestJob, failure: Failure): void;
}

/** The source whose function is running, as seen from inside that function. */
export const fetchingToken = new AsyncVariable<TokenSource>();

/** The token of one function, and the requests that wait for it. They hold no slot meanwhile. */
export class TokenSource {
  /** The last that the function gave, though it may have expired since. */
  latest: Token | undefined;
  private readonly tokenFunction: TokenFunction;
  private readonly owner: TokenOwner;
  /** With the key that each is to be queued under. */
  private readonly waiting = new Map<RequestJob, string>();
  private state: 'stale' | 'fetching' | 'valid' = 'stale';
  private calledAt = 0;

  constructor(tokenFunction: TokenFunction, owner: TokenOwner) {
    this.tokenFunction = tokenFunction;
    this.owner = owner;
  }

  get isValid(): boolean {
    return this.state === 'valid';
  }

  /** A server has refused this token. That says nothing about a newer one. */
  expire(token: Token): void {
    if (token === this.latest && this.isValid) this.state = 'stale';
  }

  wait(job: RequestJob, key: string): void {
    this.waiting.set(job, key);
    if (this.state === 'fetching' && now() - this.calledAt < LONGEST_CALL) return;
    this.state = 'fetching';
    this.calledAt = now();
    // A turn later, so that a function which fails at once, for a caller who asks again, starves nothing.
    job.handle.runInAsyncScope(() => nextTurn(() => this.fetch()));
  }

  /** Returns whether it was waiting. */
  forget(job: RequestJob): boolean {
    return this.waiting.delete(job);
  }

  private async fetch(): Promise<void> {
    const { calledAt, latest } = this;
    let token = latest;
    let failure: Failure | undefined;
    try {
      token = {
        header: bearerHeader('what it returns', await fetchingToken.during(this, this.tokenFunction)),
      };
    } catch (cause) {
      failure = new Failure('HOOK_FAILED', `auth.bearer failed: ${messageOf(cause)}`, cause);
    }
    // A call that was given up still counts if it is the first to bring a token.
    if (this.latest !== latest || (failure && calledAt !== this.calledAt)) return;
    this.latest = token;
    this.state = failure ? 'stale' : 'valid';
    // A copy, since a listener of one failure may send a request that waits for the next call.
    for (const [job, key] of Array.from(this.waiting)) {
      if (!this.waiting.has(job)) continue;
      if (failure) this.owner.fail(job, failure);
      else this.owner.requeue(job, key);
    }
  }
}

/** A client's tokens, each kept for as long as its function is. */
export class Tokens {
  /** How many jobs wait for a token. */
  waiting = 0;
  private readonly sources = new WeakMap<TokenFunction, TokenSource>();
  private readonly owner: TokenOwner;

  constructor(owner: TokenOwner) {
    this.owner = owner;
  }

  /** Where a request's token comes from, unless it has none, has left its origin, or has a header in its place. */
  sourceFor(settings: Settings, request?: Outgoing): TokenSource | undefined {
    const { auth } = settings;
    if (typeof auth !== 'function' || request?.trusted === false) return undefined;
    if ('authorization' in (request ?? settings).headers) return undefined;
    if (!this.sources.has(auth)) this.sources.set(auth, new TokenSource(auth, this.owner));
    return this.sources.get(auth);
  }

  /** Takes charge of a job that cannot be sent until there is a new token. */
  divert(job: RequestJob, key: string): boolean {
    const source = this.sourceFor((job.exchange ?? job.handle).settings, job.exchange);
    if (!source || source.isValid) return false;
    this.waiting++;
    source.wait(job, key);
    return true;
  }

  /** The job waits no more, if it did. */
  forget(job: RequestJob): void {
    if (this.sourceFor((job.exchange ?? job.handle).settings, job.exchange)?.forget(job)) this.waiting--;
  }
}
