import { Failure, messageOf } from '../errors.js';
import { now } from '../../node/primitives/time.js';
import { nextTurn } from '../../node/primitives/timers.js';
import { bearerHeader, type TokenFunction } from '../options/auth.js';
import type { Settings } from '../options/settings.js';
import type { RequestHandle } from './handle.js';

/** A call that has not settled in this time is taken to be lost, once a further request needs its token. */
const LONGEST_CALL = 60_000;

/** One answer of a token function. Two answers are two tokens, though their text be the same. */
export interface Token {
  readonly header: string;
}

export interface TokenOwner {
  /** Puts a request that waited back in the queue. */
  requeue(handle: RequestHandle, key: string): void;
  fail(handle: RequestHandle, failure: Failure): void;
}

/** The token of one function, and the requests that wait for it. They hold no slot meanwhile. */
export class TokenSource {
  /** The last that the function gave, though it may have expired since. */
  latest: Token | undefined;
  /** The function is running, and has not yet awaited anything. */
  calling = false;
  private readonly tokenFunction: TokenFunction;
  private readonly owner: TokenOwner;
  /** With the key that each is to be queued under. */
  private readonly waiting = new Map<RequestHandle, string>();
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

  wait(handle: RequestHandle, key: string): void {
    this.waiting.set(handle, key);
    if (this.state === 'fetching' && now() - this.calledAt < LONGEST_CALL) return;
    this.state = 'fetching';
    this.calledAt = now();
    // A turn later, so that a function which fails at once, for a caller who asks again, starves nothing.
    handle.runInAsyncScope(() => nextTurn(() => this.fetch()));
  }

  /** Returns whether it was waiting. */
  forget(handle: RequestHandle): boolean {
    return this.waiting.delete(handle);
  }

  private async fetch(): Promise<void> {
    const { calledAt, latest } = this;
    let token = latest;
    let failure: Failure | undefined;
    try {
      token = { header: bearerHeader('what it returns', await this.call()) };
    } catch (cause) {
      failure = new Failure('HOOK_FAILED', `auth.bearer failed: ${messageOf(cause)}`, cause);
    }
    // A call that was given up still counts if it is the first to bring a token.
    if (this.latest !== latest || (failure && calledAt !== this.calledAt)) return;
    this.latest = token;
    this.state = failure ? 'stale' : 'valid';
    // A copy, since a listener of one failure may send a request that waits for the next call.
    for (const [handle, key] of Array.from(this.waiting)) {
      if (failure) this.owner.fail(handle, failure);
      else this.owner.requeue(handle, key);
    }
  }

  private call(): unknown {
    const { tokenFunction } = this;
    this.calling = true;
    try {
      return tokenFunction();
    } finally {
      this.calling = false;
    }
  }
}

/** A client's tokens, each kept for as long as its function is. */
export class Tokens {
  /** How many requests wait for a token. */
  waiting = 0;
  private readonly sources = new WeakMap<TokenFunction, TokenSource>();
  private readonly owner: TokenOwner;

  constructor(owner: TokenOwner) {
    this.owner = owner;
  }

  /** Where a request's token comes from, unless it has none or its own header takes the token's place. */
  sourceFor({ auth, headers }: Settings): TokenSource | undefined {
    if (typeof auth !== 'function' || 'authorization' in headers) return undefined;
    if (!this.sources.has(auth)) this.sources.set(auth, new TokenSource(auth, this.owner));
    return this.sources.get(auth);
  }

  /** Takes charge of a request that cannot be sent until there is a new token. */
  detain(handle: RequestHandle, key: string): boolean {
    const source = this.sourceFor(handle.settings);
    if (!source || source.isValid) return false;
    this.waiting++;
    source.wait(handle, key);
    return true;
  }

  /** The request waits no more, if it did. */
  forget(handle: RequestHandle): void {
    if (this.sourceFor(handle.settings)?.forget(handle)) this.waiting--;
  }
}
