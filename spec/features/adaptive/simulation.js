// Quick servers nearby, where the precision of timers matters more than the round trip.
import { simulate as run } from './population/simulate.js';

// A server is a function from the time and a request to `{ status, headers, work }`. `work` is how long it takes.

const valueAt = (value, now) => (typeof value === 'function' ? value(now) : value);

export function limitingConcurrency(limit, work) {
  let busyUntil = [];
  return (now) => {
    busyUntil = busyUntil.filter((end) => end > now);
    if (busyUntil.length >= valueAt(limit, now)) return { status: 503 };
    const time = valueAt(work, now);
    busyUntil.push(now + time);
    return { status: 200, work: time };
  };
}

export function tokenBucket(perSecond, burst, work = 0) {
  let [tokens, filledAt] = [burst + 1, 0];
  return (now) => {
    tokens = Math.min(tokens + ((now - filledAt) * valueAt(perSecond, now)) / 1000, burst + 1);
    filledAt = now;
    return tokens < 1 ? { status: 429 } : (tokens--, { status: 200, work: valueAt(work, now) });
  };
}

/** `headersOf` gets what remains, the seconds until the reset rounded up, and whether it refuses. */
export function fixedWindow(limit, interval, headersOf = () => ({}), work = 0) {
  let [used, resetAt] = [0, 0];
  return (now, { cost }) => {
    if (now >= resetAt) [used, resetAt] = [0, now + interval];
    const refused = used + cost > limit;
    if (!refused) used += cost;
    const headers = headersOf(String(limit - used), String(Math.ceil((resetAt - now) / 1000)), refused);
    return { status: refused ? 429 : 200, headers, work: refused ? 0 : valueAt(work, now) };
  };
}

/** Sends `requests` from each of `clients`, and counts what happened. */
export async function simulate(
  server,
  { requests, roundTrip = 0.4, clients = 1, concurrency = 50, maxWait = 300_000, cost = 1, seed, lateness },
) {
  const orderOf = (url) => Number(url.split('/').at(-1));
  const { sent, refused, succeeded, failed, throttles, end } = await run({
    servers: [(now, { path }) => server(now, { order: orderOf(path), cost })],
    options: { adaptive: { maxWait }, maxConcurrency: concurrency, cost },
    roundTrip,
    seed,
    lateness,
    drive(_client, _clock, newClient) {
      for (const client of Array.from({ length: clients }, () => newClient()))
        for (let order = 0; order < requests; order++) client.request(`http://h0.test/${order}`);
    },
  });
  return {
    sent: sent.length,
    refused,
    succeeded: succeeded.length,
    failed: failed.map(({ url, at }) => ({ order: orderOf(url), time: at })),
    time: end,
    events: throttles,
    refusalShare: refused / (requests * clients),
  };
}
