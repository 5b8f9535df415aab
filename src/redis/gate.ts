import { randomUUID } from 'node:crypto';
import type { RateLimiterRedis, RateLimiterRes } from 'rate-limiter-flexible';
import type { RateLimit, SharedLimits } from '../index.js';
import { loadPeer } from './peers.js';
import {
  BOOK_PLACE,
  EXTEND_HOLD,
  RETURN_TURN,
  SETTLE_COST,
  SHORTEN_COST,
  TAKE_COST,
  TAKE_RETURNED,
} from './scripts.js';

/** The part of an ioredis connection that is used here. Under its `stringNumbers` option, numbers come as text. */
export interface RedisLike {
  pttl(key: string): Promise<number | string>;
  pexpire(key: string, milliseconds: number): Promise<unknown>;
  eval(script: string, keyCount: number, ...args: (string | number)[]): Promise<unknown>;
}

/** Either how long the job must wait, or leave to send and the way to say that the server has had it. */
export type Admission = Awaited<ReturnType<SharedLimits['admit']>>;

type Rate = RateLimit & Record<'turns' | 'permits', RateLimiterRedis>;

/** One answer cannot stop a whole fleet's work on a key for longer than this. */
const LONGEST_HOLD = 3_600_000;
const PREFIX = 'multiclient';
/** The longest that a request may take from its admission to the server, for the rate to hold there. */
export const TRANSIT = 1000;

/**
 * What all processes know of each key: its rate, and any hold that its server has asked for.
 *
 * The library counts in fixed windows, which let twice the rate through around a window's edge. So a key has
 * `requests` permits, each a limiter of one, taken in turn. A permit comes back `interval` after its request
 * is known to have arrived, which makes the window a sliding one as the server sees it. Costs are too many
 * for a permit each, so they are summed in a window of their own, by the same rule. That window holds
 * the rate's `cost`, or else its `requests`.
 */
export class Gate {
  private readonly redis: RedisLike;
  private readonly rate: Rate | undefined;

  constructor(redis: RedisLike, rate: RateLimit | undefined, entryPoint: string) {
    this.redis = redis;
    if (!rate) return;
    const { RateLimiterRedis: Limiter } = loadPeer<{ RateLimiterRedis: typeof RateLimiterRedis }>(
      'rate-limiter-flexible',
      entryPoint,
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

  get hasRate(): boolean {
    return this.rate !== undefined;
  }

  /** `booking` gives a refused job a place in the key's line, where it is not to be put if it cannot leave the worker. */
  async admit(key: string, cost: number, booking: boolean): Promise<Admission> {
    const held = Number(await this.redis.pttl(`${PREFIX}:hold:${key}`));
    if (held > 0) return { wait: held, isHeld: true };
    if (!this.rate) return { arrived: () => Promise.resolve() };

    const { requests, interval, cost: mostCost } = this.rate;
    const taken = await this.take(key, cost, this.rate);
    if (taken.wait === undefined || !booking) return taken;
    // Refused jobs come back one by one, somewhat faster than permits do, so that few permits lie unused.
    const starts = mostCost === undefined ? cost : Math.max(1, (cost * requests) / mostCost);
    const spacing = (starts * interval) / (1.25 * requests + 3);
    return {
      wait: Number(await this.redis.eval(BOOK_PLACE, 1, `${PREFIX}:line:${key}`, spacing, taken.wait)),
    };
  }

  async hold(key: string, milliseconds: number): Promise<void> {
    const time = Math.ceil(Math.min(milliseconds, LONGEST_HOLD));
    if (time > 0) await this.redis.eval(EXTEND_HOLD, 1, `${PREFIX}:hold:${key}`, time);
  }

  private async take(key: string, cost: number, rate: Rate): Promise<Admission> {
    const { requests, interval, turns, permits } = rate;
    const takenAt = performance.now();
    const [costs, name] = [`${PREFIX}:cost:${key}`, randomUUID()];
    let entry = `${cost}:${name}`;
    const countFor = (time: number): Promise<unknown> => this.redis.eval(SHORTEN_COST, 1, costs, entry, time);
    const wait = Number(
      await this.redis.eval(
        TAKE_COST,
        1,
        costs,
        cost,
        rate.cost ?? requests,
        interval,
        interval + TRANSIT,
        name,
      ),
    );
    if (wait > 0) return { wait };

    const returned = `${PREFIX}:returned:${key}`;
    let permit: string | undefined;
    let turn = 0;
    try {
      if (cost >= 1 || rate.cost !== undefined) {
        turn = Number(
          (await this.redis.eval(TAKE_RETURNED, 1, returned)) ?? (await turns.consume(key)).consumedPoints,
        );
        permit = `${key}:${Math.abs(turn) % requests}`;
        await permits.consume(permit);
      }
    } catch (refusal) {
      if (refusal instanceof Error) throw refusal;
      // The turn goes back, because this permit is still the first that will come free. Counting down would not do:
      // if a later turn has been used meanwhile, it would come up again, and its permit stop everyone for an interval.
      await Promise.all([
        this.redis.eval(RETURN_TURN, 1, returned, turn, Math.ceil(interval + TRANSIT)),
        countFor(0),
      ]);
      const left: number | string = (refusal as RateLimiterRes).msBeforeNext;
      return { wait: Math.max(Math.min(Number(left), interval), 1) };
    }
    const arrived = async (): Promise<void> => {
      // Any later, and the permit might be another job's by now.
      if (performance.now() - takenAt >= TRANSIT) return;
      await Promise.all([
        countFor(interval),
        permit && this.redis.pexpire(permits.getKey(permit), Math.ceil(interval)),
      ]);
    };
    const settle = async (trueCost: number): Promise<void> => {
      const old = entry;
      entry = `${trueCost}:${name}`;
      await this.redis.eval(SETTLE_COST, 1, costs, old, entry);
    };
    return { arrived, settle };
  }
}

export function checkRedis(redis: RedisLike): void {
  if (typeof redis?.pttl !== 'function')
    throw new TypeError(
      'redis must be an ioredis connection: run "npm install ioredis", and pass new Redis(...)',
    );
}
