// Runs the whole client against simulated servers, on a virtual clock.
import { virtualClient } from '../../support/virtual-client.js';
import { seededRandom } from '../../support/random.js';
import { VirtualClock } from '../../support/virtual-clock.js';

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
  {
    requests,
    roundTrip = 0.4,
    clients = 1,
    concurrency = 50,
    maxWait = 300_000,
    cost = 1,
    seed = 1,
    lateness = 0,
  },
) {
  const clock = new VirtualClock();
  const random = seededRandom(seed);
  const result = { sent: 0, refused: 0, failed: [], succeeded: 0, time: 0, events: [] };
  const later = (delay, wake) => clock.set(clock.now() + delay, { wake });
  const oneWay = () => (roundTrip / 2) * (0.8 + 0.4 * random());

  for (let count = 0; count < clients; count++) {
    const lateClock = {
      now: () => clock.now(),
      defer: (task) => clock.defer(task),
      nextTurn: (task) => clock.nextTurn(task),
      clear: (alarm) => clock.clear(alarm),
      set: (due, ...rest) => clock.set(due + lateness, ...rest),
    };
    const options = { adaptive: { maxWait }, maxConcurrency: concurrency, cost };
    const client = virtualClient(options, lateClock, ({ href }, reply) =>
      later(oneWay(), () => {
        const order = Number(href.split('/').at(-1));
        const { status, headers = {}, work = 0 } = server(clock.now(), { order, cost });
        result.sent++;
        result.refused += Number(status !== 200);
        later(work + oneWay(), () => reply(status, headers));
      }),
    );
    client.on('throttle', (event) => result.events.push(event));
    client.on('response', ({ request, response }) => {
      if (response.ok) result.succeeded++;
      else result.failed.push({ order: request.context, time: clock.now() });
      result.time = clock.now();
    });
    for (let order = 0; order < requests; order++)
      client.request(`http://site.test/${order}`, { context: order });
  }
  await clock.run(1e8);
  return {
    ...result,
    refusalShare: result.refused / (requests * clients),
    perSecond: (1000 * result.succeeded) / result.time,
  };
}
