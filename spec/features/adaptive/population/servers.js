// Simulated servers. A limiter is `{ take(now, cost), state(now) }`, where the state has what remains, the time until
// the reset that such a server would announce, and the time until a refused request could pass.

export function tokenBucket(rateAt, burst) {
  let [tokens, filledAt] = [burst, 0];
  const fill = (now) => {
    tokens = Math.min(tokens + ((now - filledAt) * rateAt(now)) / 1000, burst);
    filledAt = now;
  };
  return {
    take: (now) => (fill(now), tokens >= 1 - 1e-9 && (tokens--, true)),
    state: (now) => ({
      limit: burst,
      remaining: Math.floor(tokens + 1e-9),
      reset: (1000 * (burst - tokens)) / rateAt(now),
      wait: (1000 * (1 - tokens)) / rateAt(now),
      window: (1000 * burst) / rateAt(now),
    }),
  };
}

/** Without a `phase`, a window begins at the first request after the last one has ended. */
export function fixedWindow(limitAt, window, phase) {
  let [used, endsAt] = [0, -Infinity];
  return {
    take(now) {
      if (now >= endsAt)
        [used, endsAt] = [0, now + window - (phase === undefined ? 0 : (now + phase) % window)];
      return used < limitAt(now) && (used++, true);
    },
    state: (now) => ({
      limit: limitAt(now),
      remaining: Math.max(limitAt(now) - used, 0),
      reset: endsAt - now,
      wait: endsAt - now,
      window,
    }),
  };
}

export function slidingWindow(limitAt, window, countsRefused) {
  const times = [];
  let oldest = 0;
  return {
    take(now) {
      while (times[oldest] <= now - window) oldest++;
      const passes = times.length - oldest < limitAt(now);
      if (passes || countsRefused) times.push(now);
      return passes;
    },
    state(now) {
      const limit = limitAt(now);
      const wait = (times[Math.max(times.length - limit, oldest)] ?? now) + window - now;
      return { limit, remaining: Math.max(limit - times.length + oldest, 0), reset: wait, wait, window };
    },
  };
}

/** As HAProxy's `http_req_rate`: this period's count and a fading share of the last one's, refused requests included. */
export function weightedWindow(limitAt, window) {
  let [current, previous, startedAt] = [0, 0, 0];
  const count = (now) => current + previous * (1 - (now - startedAt) / window);
  return {
    take(now) {
      while (now - startedAt >= window) [current, previous, startedAt] = [0, current, startedAt + window];
      current++;
      return count(now) <= limitAt(now);
    },
    state(now) {
      const wait = startedAt + window - now;
      return {
        limit: limitAt(now),
        remaining: Math.max(Math.floor(limitAt(now) - count(now)), 0),
        reset: wait,
        wait,
        window,
      };
    },
  };
}

/** Refuses everything for `time` once there have been `strikes` refusals within 10 s. */
export function banning(limiter, strikes, time) {
  let [refusals, until] = [[], 0];
  return {
    take(now) {
      if (now < until) return false;
      if (limiter.take(now)) return true;
      refusals = [...refusals.filter((at) => at > now - 10_000), now];
      if (refusals.length >= strikes) [refusals, until] = [[], now + time];
      return false;
    },
    state: (now) =>
      now < until
        ? { ...limiter.state(now), remaining: 0, reset: until - now, wait: until - now }
        : limiter.state(now),
  };
}

const seconds = (time) => String(Math.max(Math.ceil(time / 1000), 0));
const retryAfter = ({ wait }, refused) => (refused ? { 'retry-after': seconds(Math.max(wait, 1)) } : {});
const triple = (prefix, { limit, remaining }, reset, suffix = '') => ({
  [`${prefix}-limit${suffix}`]: String(limit),
  [`${prefix}-remaining${suffix}`]: String(remaining),
  [`${prefix}-reset${suffix}`]: reset,
});

/** Each gets a limiter's state, whether it refuses, and the quota's name. */
export const HEADER_STYLES = {
  none: () => ({}),
  'Retry-After': retryAfter,
  'draft 6': (state, refused) => ({
    ...triple('ratelimit', state, seconds(state.reset)),
    ...retryAfter(state, refused),
  }),
  'draft 7': ({ limit, remaining, reset }) => ({
    ratelimit: `limit=${limit}, remaining=${remaining}, reset=${seconds(reset)}`,
  }),
  'draft 8': (state, refused, name) => ({
    ratelimit: `"${name}";r=${state.remaining};t=${seconds(state.reset)}`,
    'ratelimit-policy': `"${name}";q=${state.limit};w=${seconds(state.window)}`,
    ...retryAfter(state, refused),
  }),
  GitHub: (state, _refused, name) => ({
    ...triple('x-ratelimit', state, seconds(Date.now() + state.reset)),
    'x-ratelimit-resource': name,
  }),
  OpenAI: (state) => triple('x-ratelimit', state, `${Math.ceil(state.reset)}ms`, '-requests'),
  Anthropic: (state, refused) => ({
    ...triple(
      'anthropic-ratelimit-requests',
      state,
      new Date(1000 * seconds(Date.now() + state.reset)).toISOString(),
    ),
    ...retryAfter(state, refused),
  }),
};

// A server is a function from the time and a request to `{ status, headers, body, work }`. `work` is how long it takes,
// and a status may be an error code for the connection.

export const unlimited = (work) => () => ({ status: 200, work: work() });

export function limitedBy(limiter, { work, refusal = 429, style = 'none', name = 'default' }) {
  return (now) => {
    const passes = limiter.take(now);
    const headers = HEADER_STYLES[style](limiter.state(now), !passes, name);
    return passes ? { status: 200, headers, work: work() } : { status: refusal, headers };
  };
}

export function capped(limitAt, { work, refusal }) {
  let busyUntil = [];
  return (now) => {
    busyUntil = busyUntil.filter((end) => end > now);
    if (busyUntil.length >= limitAt(now)) return { status: refusal };
    const time = work();
    busyUntil.push(now + time);
    return { status: 200, work: time };
  };
}

/** Workers with an endless queue, behind a gateway that gives up. They still do the work that it has given up on. */
export function queueing(workers, { work, patience }) {
  const freeAt = Array.from({ length: workers }, () => 0);
  return (now) => {
    const worker = freeAt.indexOf(Math.min(...freeAt));
    const time = (freeAt[worker] = Math.max(freeAt[worker], now) + work()) - now;
    return time > patience ? { status: 504, work: patience } : { status: 200, work: time };
  };
}
