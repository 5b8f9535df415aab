import type { PlatformClientOptions } from '../../platform.js';
import type { BreakerRules } from '../../features/breaker/circuit.js';
import type { LaneLimits } from '../scheduling/lane.js';
import type { Patience } from '../../features/adaptive/pacing/pacer.js';
import type { ClientOptions, RateLimit } from '../types/client-options.js';
import type { RequestDefaults } from '../types/request.js';
import {
  checkBoolean,
  checkCount,
  checkDuration,
  checkFields,
  checkLimit,
  checkPositiveCount,
  checkPositiveDuration,
  refuse,
} from './checks.js';
import type { Options } from './layers.js';

type ClientOnly = Exclude<keyof ClientOptions, keyof RequestDefaults | keyof PlatformClientOptions>;

export const CLIENT_READERS = {
  maxConcurrency: (value: unknown = 50) => checkCount('maxConcurrency', value),
  maxConcurrencyPerHost: (value: unknown = 0) => checkCount('maxConcurrencyPerHost', value),
  maxQueued: (value: unknown = 0) => checkLimit('maxQueued', value),
  maxQueuedPerHost: (value: unknown = 0) => checkLimit('maxQueuedPerHost', value),
  rateLimit: (value: unknown) => readRate('rateLimit', value),
  rateLimitPerHost: (value: unknown) => readRate('rateLimitPerHost', value),
  adaptive: readAdaptive,
  breaker: readBreaker,
  debug: (value: unknown = false) => checkBoolean('debug', value),
} satisfies Record<ClientOnly, (value: unknown) => unknown>;

type ClientReaders = Record<string, (value: unknown) => unknown>;

/** What a table of readers makes of a client's options: each checked, or its default. */
export type ReadBy<Readers extends ClientReaders> = {
  readonly [Name in keyof Readers]: ReturnType<Readers[Name]>;
};

export type ClientSettings = ReadBy<typeof CLIENT_READERS>;

export function readClientOptions<Readers extends ClientReaders>(
  readers: Readers,
  options: Options,
): ReadBy<Readers> {
  const entries = Object.entries(readers).map(([name, read]) => [name, read(options[name])]);
  return Object.fromEntries(entries) as ReadBy<Readers>;
}

export function readRate(name: string, value: unknown): RateLimit | undefined {
  if (value === undefined) return undefined;
  const { requests, cost, interval } = checkFields(name, value, ['requests', 'cost', 'interval']);
  // Frozen, since the client shows it, and changing it there would not take effect.
  return Object.freeze({
    requests: checkPositiveCount(`${name}.requests`, requests),
    ...(cost !== undefined && { cost: checkPositiveCount(`${name}.cost`, cost) }),
    interval: checkPositiveDuration(`${name}.interval`, interval),
  });
}

function readAdaptive(value: unknown = false): Patience | undefined {
  if (value === false) return undefined;
  if (value !== true && typeof value !== 'object')
    return refuse('adaptive', 'true, false or { maxWait }', value);
  const { maxWait } = value === true ? {} : checkFields('adaptive', value, ['maxWait']);
  if (maxWait === undefined) return { maxWait: 300_000, firstWait: 15_000 };
  const wait = checkDuration('adaptive.maxWait', maxWait);
  return { maxWait: wait, firstWait: wait };
}

function readBreaker(value: unknown = false): BreakerRules | undefined {
  if (value === false) return undefined;
  if (value !== true && typeof value !== 'object')
    return refuse('breaker', 'true, false or { failures, outOf, openFor }', value);
  const given = value === true ? {} : checkFields('breaker', value, ['failures', 'outOf', 'openFor']);
  const countOf = (name: string): number | undefined =>
    given[name] === undefined ? undefined : checkPositiveCount(`breaker.${name}`, given[name]);
  const failures = countOf('failures') ?? Math.ceil(0.75 * (countOf('outOf') ?? 20));
  const outOf = countOf('outOf') ?? Math.max(Math.ceil(failures / 0.75), 20);
  if (failures > outOf) refuse('breaker.failures', `at most outOf, which is ${outOf}`, failures);
  return { failures, outOf, openFor: checkPositiveDuration('breaker.openFor', given.openFor ?? 1000) };
}

/** The argument of `setLimits`. What it leaves out stays as for any host. */
export function readKeyLimits(value: unknown): Partial<LaneLimits> | undefined {
  if (value === undefined) return undefined;
  const { maxConcurrency, rateLimit } = checkFields('limits', value, ['maxConcurrency', 'rateLimit']);
  return {
    ...(maxConcurrency !== undefined && { concurrency: checkLimit('maxConcurrency', maxConcurrency) }),
    ...(rateLimit !== undefined && {
      rate: rateLimit === false ? undefined : readRate('rateLimit', rateLimit),
    }),
  };
}
