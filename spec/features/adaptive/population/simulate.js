// Runs the whole client against simulated servers, on a virtual clock.
import { seededRandom } from '../../../support/random.js';
import { virtualClient } from '../../../support/virtual-client.js';
import { VirtualClock } from '../../../support/virtual-clock.js';

const EPOCH = Date.UTC(2030, 0, 1);
const LONGEST_RUN = 3_600_000;

/**
 * `servers` has a server for each host. `requests` are `{ host, path, at, patience, options }`, of which `at` is when
 * it is made, and `patience` when its caller cancels it. `drive` takes the place of sending them.
 */
export async function simulate({
  servers,
  requests = [],
  options,
  roundTrip = 50,
  seed = 1,
  lateness = 0,
  drive,
}) {
  const clock = new VirtualClock();
  const random = seededRandom(`network ${seed}`);
  const result = { sent: [], refused: 0, succeeded: [], failed: [], throttles: [], time: 0, end: 0 };
  const oneWay = () => (roundTrip / 2) * (0.9 + 0.2 * random());
  const lateClock = {
    now: () => clock.now(),
    defer: (task) => clock.defer(task),
    nextTurn: (task) => clock.nextTurn(task),
    clear: (alarm) => clock.clear(alarm),
    set: (due, ...rest) => clock.set(due + lateness, ...rest),
  };
  const carry = ({ href, method, settings }, reply) =>
    clock.after(oneWay(), () => {
      const [, , host, ...path] = href.split('/');
      const request = { path: `/${path.join('/')}`, method, cost: settings.cost };
      const {
        status,
        headers,
        body,
        work = 0,
        isNoise,
      } = servers[Number.parseInt(host.slice(1))](clock.now(), request);
      result.sent.push({ at: clock.now(), status, path: request.path });
      if ((status !== 200 || body || work > settings.timeout) && !isNoise) result.refused++;
      if (work < Infinity) clock.after(work + oneWay(), () => reply(status, headers, body));
    });
  const newClient = (own) => {
    const client = virtualClient({ ...options, ...own }, lateClock, carry);
    const note = ({ request, response, code }) => {
      const ending = { url: request.url, at: (result.end = clock.now()), response, code };
      if (response?.ok && !code && !response.body.length)
        result.time = result.succeeded[result.succeeded.push(ending) - 1].at;
      else result.failed.push(ending);
    };
    client.on('throttle', (event) => result.throttles.push(event));
    return client.on('response', note).on('error', note).on('cancel', note);
  };

  const real = { now: Date.now, random: Math.random };
  Date.now = () => EPOCH + Math.floor(clock.now());
  Math.random = seededRandom(`client ${seed}`);
  try {
    const client = newClient();
    const send = ({ host = 0, path, patience, options: own }) => {
      const handle = client.request(`http://h${host}.test${path}`, own);
      if (patience) clock.after(patience, () => handle.cancel());
    };
    const driven = drive?.(client, clock, newClient);
    for (const request of requests) {
      if (request.at) clock.after(request.at, () => send(request));
      else send(request);
    }
    await clock.run(LONGEST_RUN);
    await driven;
    result.unfinished = client.handles().length;
  } finally {
    Date.now = real.now;
    Math.random = real.random;
  }
  return result;
}

export const batchOf = (count, pathOf = (index) => `/item/${index}`) =>
  Array.from({ length: count }, (_, index) => ({ path: pathOf(index) }));
