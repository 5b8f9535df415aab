import type { RateLimiterRedis, RateLimiterRes } from 'rate-limiter-flexible';
import type { RateLimit } from '../index.js';
import { loadPeer } from './peers.js';

/** The part of an ioredis connection that is used here. */
export interface RedisLike {
  pttl(key: string): Promise<number>;
  pexpire(key: string, milliseconds: number): Promise<unknown>;
  eval(script: string, keyCount: number, ...args: (string | number)[]): Promise<unknown>;
}

/** Either how long the job must wait, or leave to send and the way to say that the server has had it. */
export type Admission = { wait: number } | { wait?: undefined; arrived(): Promise<void> };

const PREFIX = 'multiclient';
/** The longest that a request may take from its admission to the server, for the rate to hold there. */
export const TRANSIT = 1000;
const EXTEND_HOLD = `if redis.call('pttl', KEYS[1]) < tonumber(ARGV[1]) then
  redis.call('set', KEYS[1], 1, 'PX', ARGV[1]) end`;

/** Books the next place in a host's line: `spacing` after the last, and no sooner than `least` from now. */
const BOOK_PLACE = `local time = redis.call('time')
  local now = time[1] * 1000 + time[2] / 1000
  local place = math.max((redis.call('get', KEYS[1]) or 0) + ARGV[1], now + ARGV[2])
  local wait = math.ceil(place - now)
  redis.call('set', KEYS[1], place, 'PX', wait + 1)
  return wait`;

/**
 * What all workers know of each host: its rate, and any Retry-After.
 *
 * The library counts in fixed windows, which let twice the rate through around a window's edge. So a host has
 * `requests` permits, each a limiter of one, taken in turn. A permit comes back `interval` after its request
 * is known to have arrived, which makes the window a sliding one as the server sees it.
 */
export class HostGate {
  private readonly redis: RedisLike;
  private readonly rate: (RateLimit & Record<'turns' | 'permits', RateLimiterRedis>) | undefined;

  constructor(redis: RedisLike, rate: RateLimit | undefined) {
    this.redis = redis;
    if (!rate) return;
    const { RateLimiterRedis: Limiter } = loadPeer<{ RateLimiterRedis: typeof RateLimiterRedis }>(
      'rate-limiter-flexible',
    );
    const duration = Math.ceil((rate.interval + TRANSIT) / 1000);
    const limiter = (name: string, points: number, seconds: number): RateLimiterRedis =>
      new Limiter({ storeClient: redis, keyPrefix: `${PREFIX}:${name}`, points, duration: seconds });
    this.rate = {
      ...rate,
      turns: limiter('turn', Number.MAX_SAFE_INTEGER, 3600 + duration),
      permits: limiter('permit', 1, duration),
    };
  }

  async admit(host: string): Promise<Admission> {
    const held = await this.redis.pttl(`${PREFIX}:hold:${host}`);
    if (held > 0) return { wait: held };
    if (!this.rate) return { arrived: () => Promise.resolve() };

    const { requests, interval, turns, permits } = this.rate;
    const permit = `${host}:${Math.abs((await turns.consume(host)).consumedPoints) % requests}`;
    const takenAt = performance.now();
    try {
      await permits.consume(permit);
    } catch (refusal) {
      if (refusal instanceof Error) throw refusal;
      // The turn goes back, because this permit is still the first that will come free.
      await turns.reward(host);
      // Refused jobs come back one by one, somewhat faster than permits do, so that few permits lie unused.
      const spacing = interval / (1.25 * requests + 3);
      const least = Math.max(Math.min((refusal as RateLimiterRes).msBeforeNext, interval), 1);
      return { wait: Number(await this.redis.eval(BOOK_PLACE, 1, `${PREFIX}:line:${host}`, spacing, least)) };
    }
    const arrived = async (): Promise<void> => {
      // Any later, and the permit might be another job's by now.
      if (performance.now() - takenAt < TRANSIT)
        await this.redis.pexpire(permits.getKey(permit), Math.ceil(interval));
    };
    return { arrived };
  }

  async hold(host: string, milliseconds: number): Promise<void> {
    await this.redis.eval(EXTEND_HOLD, 1, `${PREFIX}:hold:${host}`, Math.ceil(milliseconds));
  }
}
