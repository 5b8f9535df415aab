import type { Link, Outgoing } from '../../kernel/chain/link.js';
import type { Feature } from '../../kernel/feature.js';
import type { RequestHandle } from '../../kernel/handle.js';
import type { HeaderMap } from '../../kernel/messages/headers.js';
import type { Options } from '../../kernel/options/layers.js';
import type { Settings } from '../../kernel/options/settings.js';
import type { Clock } from '../../kernel/scheduling/clock.js';
import { readAuth, type TokenFunction } from '../auth/index.js';
import { Identities } from '../callers/index.js';
import { TokenSource } from './token-source.js';

declare module '../../kernel/options/settings.js' {
  interface Settings {
    keepsToken: boolean;
  }
}

declare module '../../kernel/chain/link.js' {
  interface Outgoing {
    /** Under `keep: false`, the request's own. */
    readonly tokenSource?: TokenSource;
  }
}

/** A token that is older than this when it is first sent may have expired while its request waited. */
const NEW_FOR = 500;
/** How often a request gets a new token in a row. More would only keep asking for a URL that takes none. */
const MOST_RENEWALS = 3;

/** A function as `auth.bearer`. */
export const tokens: Feature<'tokens'> = {
  name: 'tokens',
  options: {
    shared: {
      auth(settings, value) {
        settings.auth = readAuth(value);
        settings.keepsToken = (value as Options).keep !== false;
      },
    },
  },
  install(kernel) {
    const sources = new Tokens(kernel.clock);
    const hasFunction = ({ auth }: Settings): boolean => typeof auth === 'function';
    const isPersonal = (settings: Settings): boolean => !settings.keepsToken && hasFunction(settings);
    kernel.stateOf(Identities).tokenOf = (request) => sources.currentFor(request);
    return {
      defaults: { keepsToken: true },
      mayAnswer: isPersonal,
      links: [
        ['identify', sources.fetchOwn, isPersonal],
        ['authorize', sources.renew, hasFunction],
        ['credentials', sources.add, hasFunction],
      ],
      obstacleTo: (handle, exchange) => sources.obstacleTo(handle, exchange),
    };
  },
};

/** What one request has had of tokens. */
class Renewals {
  /** Since the server last took one. */
  count = 0;
  /** Whether its last exchange had a token that had just been fetched. */
  wasNew = false;
}

/** A client's tokens, each kept for as long as its function is. */
class Tokens {
  private readonly sources = new WeakMap<TokenFunction, TokenSource>();
  private readonly clock: Clock;

  constructor(clock: Clock) {
    this.clock = clock;
  }

  /** Under `keep: false`, gets the request a token of its own, before a cache or merging asks who is calling. */
  readonly fetchOwn: Link = async (request, next, call) => {
    if (!this.takesToken(request.settings.auth, request.headers)) return next(request, call);
    const tokenSource = new TokenSource(request.settings.auth, this.clock);
    await call.wait(tokenSource.renew(call.handle), 'token');
    return next({ ...request, tokenSource }, call);
  };

  /** After a 401, sends the request again with a new token. Admission waits for that token. */
  readonly renew: Link = async (request, next, call) => {
    for (;;) {
      const incoming = await next(request, call);
      const { token, headers } = incoming.request;
      const source = this.sourceFor(request);
      if (incoming.response.status !== 401 || !source || !token || headers.authorization !== token.header)
        return incoming;
      const renewals = call.stateOf(Renewals);
      // If a new token is refused too, a third would fare no better.
      if (renewals.count >= (renewals.wasNew ? 1 : MOST_RENEWALS)) return incoming;
      source.expire(token);
      if (request.upload?.replayable === false) return incoming;
      renewals.count++;
      incoming.discard();
      call.keepResponse(incoming.response);
      call.kernel.reporter.log?.(call.handle, 'sending again with a new token');
    }
  };

  /** Adds the token as it is at the moment of sending, however long the request has waited. */
  readonly add: Link = (request, next, call) => {
    const token = this.sourceFor(request)?.latest;
    if (!token) return next(request, call);
    const sent = next(
      { ...request, token, headers: { ...request.headers, authorization: token.header } },
      call,
    );
    const renewals = call.findState(Renewals);
    if (!renewals) return sent;
    renewals.wasNew = this.clock.now() - token.fetchedAt < NEW_FOR;
    return sent.then((incoming) => {
      if (incoming.response.status !== 401) renewals.count = 0;
      return incoming;
    });
  };

  /** Empty for a request that takes none, and undefined while it is yet to be fetched. */
  currentFor(request: Outgoing): string | undefined {
    const source = this.sourceFor(request);
    return source ? (source.isValid ? source.latest?.header : undefined) : '';
  }

  obstacleTo(handle: RequestHandle, exchange: Outgoing | undefined): Promise<void> | undefined {
    const auth = handle.setting('auth');
    const isKept =
      !exchange && handle.setting('keepsToken') && this.takesToken(auth, handle.setting('headers'));
    const source = exchange ? this.sourceFor(exchange) : isKept ? this.keptSourceOf(auth) : undefined;
    return source && !source.isValid ? source.renew(handle) : undefined;
  }

  /** Where a request's token comes from, unless it has none, has left its origin, or has a header in its place. */
  private sourceFor({ settings, headers, trusted, tokenSource }: Outgoing): TokenSource | undefined {
    if (!trusted || !this.takesToken(settings.auth, headers)) return undefined;
    return tokenSource ?? this.keptSourceOf(settings.auth);
  }

  private takesToken(auth: Settings['auth'], headers: HeaderMap): auth is TokenFunction {
    return typeof auth === 'function' && !('authorization' in headers);
  }

  private keptSourceOf(tokenFunction: TokenFunction): TokenSource | undefined {
    if (!this.sources.has(tokenFunction))
      this.sources.set(tokenFunction, new TokenSource(tokenFunction, this.clock));
    return this.sources.get(tokenFunction);
  }
}
export { type Token } from './token-source.js';
