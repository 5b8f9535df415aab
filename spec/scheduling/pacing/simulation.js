// Runs the real scheduler and pacing policy against simulated servers, on a virtual clock.
import { PlainJob } from '../../../src/core/scheduling/lane.js';
import { Scheduler } from '../../../src/core/scheduling/scheduler.js';
import { pacing } from '../../../src/core/links/refusals.js';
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
export function simulate(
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
    const start = (job) =>
      later(oneWay(), () => {
        const { status, headers = {}, work = 0 } = server(clock.now(), job);
        result.sent++;
        result.refused += Number(status !== 200);
        later(work + oneWay(), () => onHead(job, { status, headers }));
      });
    const lateClock = {
      now: () => clock.now(),
      defer: (task) => clock.defer(task),
      clear: (alarm) => clock.clear(alarm),
      set: (due, ...rest) => clock.set(due + lateness, ...rest),
    };
    const scheduler = new Scheduler(lateClock, { start }, maxWait);
    const services = { scheduler, clock, reporter: { emit: (_name, event) => result.events.push(event) } };
    const onHead = (handle, head) => {
      const followUp = pacing.followUp(head, { services, handle, owner: handle, hop: { method: 'GET' } });
      scheduler.release(handle);
      if (followUp?.requeueAfter === 0) scheduler.add(handle, 'key');
      else if (followUp) later(followUp.requeueAfter, () => scheduler.add(handle, 'key'));
      else if (head.status === 200) result.succeeded++;
      else result.failed.push({ order: handle.order, time: clock.now() });
      result.time = clock.now();
      scheduler.advance();
    };
    scheduler.configure({ concurrency });
    for (let order = 0; order < requests; order++) scheduler.add(new PlainJob(0, order, cost), 'key');
  }
  clock.advanceTo(1e8);
  return {
    ...result,
    refusalShare: result.refused / (requests * clients),
    perSecond: (1000 * result.succeeded) / result.time,
  };
}
