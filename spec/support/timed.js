import { virtualClient } from './virtual-client.js';
import { VirtualClock } from './virtual-clock.js';

/**
 * A client on a virtual clock. `server(now, request)` gives `{ status, headers, after }`, or nothing to hang.
 * `send(at, url, options)` returns a record that gets the outcome and `endedAt` once `clock.run()` is over.
 */
export function timed(options, server) {
  const clock = new VirtualClock();
  const sent = [];
  const client = virtualClient(options, clock, (request, reply) => {
    sent.push({ at: clock.now(), href: request.href });
    const answer = server(clock.now(), request);
    if (answer) clock.after(answer.after ?? 10, () => reply(answer.status ?? 200, answer.headers));
  });
  const circuits = [];
  client.on('circuit', (event) => circuits.push({ ...event, at: clock.now() }));
  const send = (at, url = 'http://a.test/', own = {}) => {
    const record = { at };
    const end = (fields) => Object.assign(record, fields, { endedAt: clock.now() });
    clock.after(at - clock.now(), () =>
      client.request(url, own).then(
        ({ response, stats }) => end({ result: response.status, stats }),
        (error) => end({ result: error.code, error, stats: error.stats }),
      ),
    );
    return record;
  };
  return { client, clock, sent, circuits, send };
}

export const endings = (...records) => records.map(({ result, endedAt }) => [result, endedAt]);
