// Each script touches one key, so that all of them work on a Redis cluster. Times are milliseconds.

export const EXTEND_HOLD = `if redis.call('pttl', KEYS[1]) < tonumber(ARGV[1]) then
  redis.call('set', KEYS[1], 1, 'PX', ARGV[1]) end`;

/** Books the next place in a key's line: `spacing` after the last, and no sooner than `least` from now. */
export const BOOK_PLACE = `local time = redis.call('time')
  local now = time[1] * 1000 + time[2] / 1000
  local place = math.max((redis.call('get', KEYS[1]) or 0) + ARGV[1], now + ARGV[2])
  local wait = math.ceil(place - now)
  redis.call('set', KEYS[1], place, 'PX', wait + 1)
  return wait`;

/** Keeps a turn that could not be used, for the next who asks. ARGV: the turn, and how long it is kept. */
export const RETURN_TURN = `redis.call('zadd', KEYS[1], ARGV[1], ARGV[1])
  redis.call('pexpire', KEYS[1], ARGV[2])`;

/** Takes the earliest of those turns, if there is one. */
export const TAKE_RETURNED = `return redis.call('zpopmin', KEYS[1])[1]`;

/**
 * Takes a cost from a sliding window. Returns 0, or how long until it would fit.
 * ARGV: the cost, the window's size, its interval, how long the cost counts, and a unique name for it.
 *
 * The key is a sorted set of `cost:name` by the time each ceases to count. Three members with scores below 0 hold
 * the sum of those, and the cost and the end of a claim. A refused job claims room, which cheaper ones must leave.
 */
export const TAKE_COST = `local time = redis.call('time')
  local now = time[1] * 1000 + time[2] / 1000
  local cost, size, interval, life = tonumber(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[3]), tonumber(ARGV[4])
  local function get(name) return -1 - (redis.call('zscore', KEYS[1], name) or -1) end
  local function set(name, value) redis.call('zadd', KEYS[1], -1 - math.max(value, 0), name) end
  local function costOf(entry) return tonumber(string.match(entry, '^[^:]*')) end

  local sum = get('sum')
  for _, entry in ipairs(redis.call('zrangebyscore', KEYS[1], 0, now)) do sum = sum - costOf(entry) end
  redis.call('zremrangebyscore', KEYS[1], 0, now)
  local claim = get('claimEnd') > now and get('claim') or 0
  local excess = sum + cost + (cost < claim and claim or 0) - size - 1e-6
  local wait = 0
  if excess <= 0 then
    sum = sum + cost
    redis.call('zadd', KEYS[1], now + life, ARGV[1] .. ':' .. ARGV[5])
    if cost >= claim then set('claimEnd', 0) end
  else
    wait = interval
    local oldest = redis.call('zrangebyscore', KEYS[1], 0, '+inf', 'withscores', 'limit', 0, 100)
    for index = 1, #oldest, 2 do
      excess = excess - costOf(oldest[index])
      if excess <= 0 then wait = math.min(oldest[index + 1] - now, interval) break end
    end
    if cost > 1 and cost >= claim then set('claim', cost) set('claimEnd', now + 2 * life) end
  end
  set('sum', sum)
  redis.call('pexpire', KEYS[1], math.ceil(2 * life))
  return math.ceil(wait)`;

/** Makes a cost that was taken count for just so much longer. ARGV: its entry, and the time. */
export const SHORTEN_COST = `local time = redis.call('time')
  redis.call('zadd', KEYS[1], 'XX', time[1] * 1000 + time[2] / 1000 + ARGV[2], ARGV[1])`;

/** Gives a cost that still counts another size. ARGV: its entry, and the one in its place. */
export const SETTLE_COST = `local score = redis.call('zscore', KEYS[1], ARGV[1])
  if not score then return end
  local function costOf(entry) return tonumber(string.match(entry, '^[^:]*')) end
  local sum = -1 - (redis.call('zscore', KEYS[1], 'sum') or -1) + costOf(ARGV[2]) - costOf(ARGV[1])
  redis.call('zrem', KEYS[1], ARGV[1])
  redis.call('zadd', KEYS[1], score, ARGV[2], -1 - math.max(sum, 0), 'sum')`;
