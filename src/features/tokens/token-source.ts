import { Failure, type Fault, ignore, messageOf } from '../../kernel/errors.js';
import type { RequestHandle } from '../../kernel/handle.js';
import { awaitedTask } from '../../kernel/kernel.js';
import type { Settings } from '../../kernel/options/settings.js';
import type { Clock } from '../../kernel/scheduling/clock.js';
import { nextTurn } from '../../platform.js';
import { bearerHeader, type TokenFunction } from '../auth/index.js';

/** A call that has not settled in this time is taken to be lost, once a further request needs its token. */
const LONGEST_CALL = 60_000;

const OWN_TOKEN: Fault = {
  code: 'INVALID_REQUEST',
  message: 'it would wait for the token that it is to fetch; give it auth: false',
};

/** One answer of a token function. Two answers are two tokens, though their text be the same. */
export interface Token {
  readonly header: string;
  readonly fetchedAt: number;
}

/** The token of one function in one client. */
export class TokenSource {
  /** The last that the function gave, though it may have expired since. */
  latest: Token | undefined = undefined;
  isValid = false;
  private readonly tokenFunction: TokenFunction;
  private readonly clock: Clock;
  private calledAt = 0;
  /** Set while the function is being asked. */
  private next: { promise: Promise<void>; settle(failure: Failure | undefined): void } | undefined =
    undefined;

  constructor(tokenFunction: TokenFunction, clock: Clock) {
    this.tokenFunction = tokenFunction;
    this.clock = clock;
  }

  /** A server has refused this token. That says nothing about a newer one. */
  expire(token: object): void {
    if (token === this.latest) this.isValid = false;
  }

  /** Resolves when there is a new token. The function is asked in the async context of the request that needs it first. */
  renew(handle: RequestHandle): Promise<void> {
    const now = this.clock.now();
    if (this.next && now - this.calledAt < LONGEST_CALL) return this.next.promise;
    this.calledAt = now;
    // A turn later, so that a function which fails at once, for a caller who asks again, starves nothing.
    handle.runInAsyncScope(() => nextTurn(() => this.fetch()));
    if (this.next) return this.next.promise;
    let settle: (failure: Failure | undefined) => void = ignore;
    const promise = new Promise<void>(
      (resolve, reject) => (settle = (failure) => (failure ? reject(failure) : resolve())),
    );
    promise.catch(ignore);
    this.next = { promise, settle };
    return promise;
  }

  private async fetch(): Promise<void> {
    const { calledAt, latest, tokenFunction } = this;
    let token = latest;
    let failure: Failure | undefined;
    try {
      token = { header: await askForToken(tokenFunction), fetchedAt: this.clock.now() };
    } catch (error) {
      failure = error as Failure;
    }
    // A call that was given up still counts if it is the first to bring a token.
    if (this.latest !== latest || (failure && calledAt !== this.calledAt)) return;
    const { next } = this;
    this.latest = token;
    this.isValid = !failure;
    this.next = undefined;
    next?.settle(failure);
  }
}

/** The value for Authorization. Rejects with a `Failure`. */
async function askForToken(tokenFunction: TokenFunction): Promise<string> {
  const check = ({ auth, headers }: Settings): Fault | undefined =>
    auth === tokenFunction && !('authorization' in headers) ? OWN_TOKEN : undefined;
  try {
    return bearerHeader('what it returns', await awaitedTask.during(check, tokenFunction));
  } catch (cause) {
    throw new Failure('HOOK_FAILED', `auth.bearer failed: ${messageOf(cause)}`, cause);
  }
}
