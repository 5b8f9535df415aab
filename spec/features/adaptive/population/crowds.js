// Draws in which several clients, which know nothing of each other, share one limit.
import { seededRandom } from '../../../support/random.js';
import { drawOf, setUp } from './draws.js';
import { quantile } from './judge.js';
import { simulate } from './simulate.js';

/** The most requests in a draw, and the least time in which the limit could take them. */
const [MOST_REQUESTS, LEAST_TIME] = [4000, 20_000];

/** A seed's server if that has a limit which a few clients can reach, without its bans, failures and changes. */
export function crowdOf(seed) {
  const random = seededRandom(`crowd ${seed}`);
  const clients = [2, 3, 4, 4, 8][Math.floor(5 * random())];
  const draw = { ...drawOf(seed), hosts: 1, clients };
  for (const name of ['noise', 'dead', 'ban', 'others', 'hasSecondQuota', 'change', 'outage', 'steady'])
    delete draw[name];
  const { kind, rate, cap, latency, window, burst = (rate * window) / 1000 } = draw;
  if (kind === 'none' || kind === 'queue' || cap < clients) return undefined;
  const perSecond = cap ? (1000 * cap) / latency : rate;
  const time = Math.max(
    LEAST_TIME * (1 + 2 * random()),
    20 * latency,
    kind === 'bucket' ? 0 : 4 * (window ?? 0),
  );
  const count = clients * Math.ceil(Math.max(((cap ? 0 : burst) + (perSecond * time) / 1000) / clients, 20));
  const isReached = (perSecond * latency) / 1000 < draw.maxConcurrency / 2;
  return count <= MOST_REQUESTS && isReached ? { ...draw, count } : undefined;
}

/** The arguments of `simulate` for so many clients, which begin `within` so long and have equal parts of the work. */
export function shareOut({ requests, ...rest }, clients, within = 1000) {
  const drive = (_client, clock, newClient) => {
    const random = seededRandom(`starts ${rest.seed}`);
    for (let index = 0; index < clients; index++) {
      const own = requests.filter((_, order) => order % clients === index);
      clock.after(within * random(), () => {
        const client = newClient();
        for (const { path } of own) client.request(`http://h0.test${path}?client=${index}`);
      });
    }
  };
  return { ...rest, drive };
}

/** The least that any client has got through by this time, as a share of an equal part. */
export function leastShare({ succeeded }, clients, time) {
  const counts = Array.from({ length: clients }, () => 0);
  const early = succeeded.filter(({ at }) => at <= time);
  for (const { url } of early) counts[url.split('=').at(-1)]++;
  return (clients * Math.min(...counts)) / early.length;
}

/** The clients' pace, as a share of that of one client that is told the limit, and how the worst served has done. */
export async function judgeCrowd(draw) {
  const best = await simulate(setUp(draw, 'told'));
  const together = await simulate(shareOut(setUp(draw, 'adaptive'), draw.clients));
  return {
    draw,
    lost: draw.count - together.succeeded.length,
    pace: Math.min(best.time / together.time, 1),
    refusals: together.refused / draw.count,
    leastShare: leastShare(together, draw.clients, best.time),
  };
}

/** A client is starved if it gets less than this share of an equal part. */
const STARVED = 0.2;

export function summariseCrowds(verdicts) {
  const seedsOf = (isBad) => ({
    of: verdicts.length,
    seeds: verdicts.filter(isBad).map(({ draw }) => draw.seed),
  });
  const paces = verdicts.map(({ pace }) => pace);
  return {
    together: { of: paces.length, median: quantile(paces, 0.5), worstTenth: quantile(paces, 0.1) },
    starved: seedsOf(({ leastShare }) => leastShare < STARVED),
    losing: seedsOf(({ lost }) => lost > 0),
  };
}
