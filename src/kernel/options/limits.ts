import type { LaneLimits } from '../scheduling/lane.js';
import type { RateLimit } from '../types/client-options.js';
import { checkFields, checkLimit, checkPositiveCount, checkPositiveDuration } from './checks.js';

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
