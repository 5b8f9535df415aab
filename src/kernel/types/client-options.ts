import type { RequestDefaults } from './request.js';

/** At most `requests` starts in any span of `interval` milliseconds. */
export interface RateLimit {
  /** Without `cost`, a start counts as its request's `cost`. */
  requests: number;
  /** The most that those starts may cost in all, for an API that limits both requests and tokens. */
  cost?: number | undefined;
  interval: number;
}

/** The limits of one key as they stand, with what `adaptive` has learned. */
export interface KeyLimits {
  /** Requests running at once; 0: no limit. */
  maxConcurrency: number;
  rateLimit: RateLimit | undefined;
  /** Milliseconds for which nothing starts, because the server has asked for that or keeps refusing. */
  heldFor: number;
  running: number;
  /** Requests that wait for a slot or a rate. Those in a backoff or waiting for a token are not among them. */
  queued: number;
}

/** The options of a client, and defaults for its requests. Times are milliseconds. */
export interface ClientOptions<Context = unknown> extends RequestDefaults<Context>, KernelClientOptions {}

/** The options of every client. Features add theirs to `ClientOptions`. */
export interface KernelClientOptions {
  /** Requests running at once. Default 50; 0 or `Infinity`: no limit. */
  maxConcurrency?: number | undefined;
  /** Requests running at once under one key: `limitKey`, or else `URL.host`. Default 0: no limit; on the web, 6. */
  maxConcurrencyPerHost?: number | undefined;
  /** Waiting requests past which a new one fails with `QUEUE_FULL`. Default 0: no limit. */
  maxQueued?: number | undefined;
  /** The same under each key. Default 0: no limit. */
  maxQueuedPerHost?: number | undefined;
  /** Limits starts over all hosts. Redirects, retries and hedges count. */
  rateLimit?: RateLimit | undefined;
  /** Limits starts under each key. Redirects, retries and hedges count. */
  rateLimitPerHost?: RateLimit | undefined;
  /** Write one line per step to standard error. `NODE_DEBUG=multiclient` does the same. */
  debug?: boolean | undefined;
}
