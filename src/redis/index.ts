import type { RateLimit, SharedLimits } from '../index.js';
import { checkRedis, Gate, type RedisLike } from './gate.js';
import { loadPeer } from './peers.js';

export type { RedisLike } from './gate.js';

/**
 * For the `sharedLimits` option: keeps each key's rate, and any wait that its server asks for, in Redis. Give every
 * process the same rates. They are shared with the workers of `multiclient/bullmq` too.
 */
export function redisLimits(redis: RedisLike): SharedLimits {
  checkRedis(redis);
  // Now, since a client would take its lack for a failure of Redis, and go on alone.
  loadPeer('rate-limiter-flexible', 'redis');
  const unlimited = new Gate(redis, undefined, 'redis');
  const gates = new WeakMap<RateLimit, Gate>();
  return {
    admit(key, cost, rate) {
      if (rate && !gates.has(rate)) gates.set(rate, new Gate(redis, rate, 'redis'));
      return (rate ? gates.get(rate)! : unlimited).admit(key, cost, false);
    },
    hold: (key, milliseconds) => unlimited.hold(key, milliseconds),
  };
}
