import type { Feature } from '../../kernel/feature.js';
import {
  checkFields,
  checkPositiveCount,
  checkPositiveDuration,
  refuse,
} from '../../kernel/options/checks.js';
import { Health } from '../health/index.js';
import { Breaker } from './breaker.js';
import type { BreakerRules } from './circuit.js';

declare module '../../kernel/types/client-options.js' {
  interface ClientOptions<Context> {
    /**
     * Once `failures` (15) of a key's last `outOf` (20) exchanges have failed, its requests fail at once with
     * `CIRCUIT_OPEN`, and one is let through each `openFor` (1000) until one succeeds. Default false.
     */
    breaker?:
      | boolean
      | { failures?: number | undefined; outOf?: number | undefined; openFor?: number | undefined }
      | undefined;
  }
  interface KeyLimits {
    /** The state of the key's breaker. Absent without the `breaker` option. */
    circuit?: 'open' | 'closed';
  }
}

declare module '../../kernel/types/outcome.js' {
  interface ClientEvents<Context> {
    /** A key's breaker has opened or closed. */
    circuit: [event: { key: string; state: 'open' | 'closed' }];
  }
}

declare module '../../kernel/errors.js' {
  interface FeatureCodes {
    CIRCUIT_OPEN: true;
  }
}

/** The `breaker` option. */
export const breaker: Feature<'breaker'> = {
  name: 'breaker',
  options: { client: ['breaker'] },
  install(kernel, { breaker: given = false }) {
    if (given === false) return {};
    const circuits = new Breaker(readRules(given), kernel);
    kernel.stateOf(Health).guard = circuits;
    return {
      links: [['guard', circuits.link]],
      mayAnswer: (_settings, key) => circuits.isOpen(key),
      describe: (limits, { key }) => ({ ...limits, circuit: circuits.isOpen(key) ? 'open' : 'closed' }),
    };
  },
};

function readRules(value: unknown): BreakerRules {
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
export { type BreakerRules } from './circuit.js';
export { Breaker } from './breaker.js';
