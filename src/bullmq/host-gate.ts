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
const TRANSIT = 1000;
const EXTEND_HOLD = `if redis.call('pttl', KEYS[1]) < tonumber(ARGV[1]) then
  redis.call('set', KEYS[1], 1, 'PX', ARGV[1]) end`;

/**
 * What all workers know of each host: its rate, and any Retry-After.
 *
 * The library counts in fixed windows, which let twice the rate through around a window's edge. So a host has
 * `requests` permits, each a limiter of one, taken in turn. A permit comes back `interval` after its request
 * is known to have arrived, which makes the window a sliding one as the server sees it.
 */
export class HostGate {
  private readonly redis: RedisLike;
  private readonly rate: (RateLimit & Record<'turns' | 'permits' | 'backlog', RateLimiterRedis>) | undefined;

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
      backlog: limiter('backlog', Number.MAX_SAFE_INTEGER, duration),
    };
  }

  async admit(host: string): Promise<Admission> {
    const held = await this.redis.pttl(`${PREFIX}:hold:${host}`);
    if (held > 0) return { wait: held };
    if (!this.rate) return { arrived: () => Promise.resolve() };

    const { requests, interval, turns, permits, backlog } = this.rate;
    const permit = `${host}:${(await turns.consume(host)).consumedPoints % requests}`;
    const takenAt = performance.now();
    try {
      await permits.consume(permit);
    } catch (refusal) {
      if (refusal instanceof Error) throw refusal;
      // Refused jobs are spread out at the host's rate, so that they do not all come back at once.
      const ahead = (await backlog.consume(host)).consumedPoints - 1;
      const wait =
        Math.min((refusal as RateLimiterRes).msBeforeNext, interval) + (ahead * interval) / requests;
      return { wait };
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
