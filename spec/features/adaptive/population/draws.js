// A seeded generator of servers and workloads.
import { seededRandom } from '../../../support/random.js';
import * as make from './servers.js';

const KINDS = [
  'none',
  'none',
  'none',
  'bucket',
  'bucket',
  'fixed',
  'fixed',
  'sliding',
  'weighted',
  'cap',
  'cap',
  'queue',
];
const ANNOUNCING = {
  bucket: ['OpenAI', 'Anthropic', 'draft 6', 'draft 8'],
  other: ['draft 6', 'draft 7', 'draft 8', 'GitHub'],
};

/** What a seed stands for, as plain data. Times are milliseconds, and rates are for a second. */
export function drawOf(seed) {
  const random = seededRandom(`draw ${seed}`);
  const pick = (...choices) => choices[Math.floor(random() * choices.length)];
  const between = (low, high) => low * (high / low) ** random();
  const sometimes = (chance, make) => (random() < chance ? make() : undefined);

  const kind = pick(...KINDS);
  const latency = Math.round(between(10, 10_000));
  const draw = {
    kind,
    latency,
    spread: pick(0.1, 0.6),
    roundTrip: Math.min(pick(5, 50, 50, 150), latency / 2),
    hosts: pick(1, 1, 1, 1, 3, 10),
    maxConcurrency: pick(50, 50, 50, 200),
    noise: sometimes(kind === 'none' ? 0.6 : 0.15, () => ({
      share: between(0.005, 0.3),
      status: pick(503, 503, 500, 502, 'CONNECTION_LOST', 429),
      isSlow: random() < 0.3,
    })),
    dead: sometimes(0.12, () => ({ every: pick(15, 60), status: pick(503, 503, 500, 429) })),
  };
  let capacity = (1000 * draw.maxConcurrency) / latency / draw.hosts;
  if (kind === 'cap' || kind === 'queue') {
    draw.cap = Math.round(between(1, 32));
    draw.refusal = pick(429, 503, 503, 502, 'CONNECTION_LOST');
    if (kind === 'queue')
      Object.assign(draw, { patience: latency * pick(4, 6, 12), hasGateway: random() < 0.6 });
    capacity = Math.min(capacity, (1000 * draw.cap) / latency);
  } else if (kind !== 'none') {
    draw.rate = Math.round(between(1, 1000));
    draw.window = pick(1000, 1000, 2000, 5000, 10_000, 60_000);
    if (kind === 'bucket') draw.burst = Math.max(Math.round(draw.rate * pick(0.1, 0.5, 1, 2, 10, 60)), 2);
    draw.style = pick('none', 'none', 'Retry-After', 'announcing', 'announcing');
    if (draw.style === 'announcing') draw.style = pick(...(ANNOUNCING[kind] ?? ANNOUNCING.other));
    draw.refusal = draw.style === 'none' ? pick(429, 429, 429, 503, 503, 502, 'CONNECTION_LOST') : 429;
    draw.countsRefused = kind === 'sliding' && random() < 0.4;
    if (draw.refusal === 429)
      draw.ban = sometimes(0.15, () => ({ strikes: pick(1, 10, 10, 30), time: pick(5000, 15_000, 30_000) }));
    draw.isAligned = random() < 0.5;
    draw.others = sometimes(0.1, () => pick(0.2, 0.5));
    draw.hasSecondQuota = /GitHub|draft 8/.test(draw.style) && random() < 0.4;
    capacity = Math.min(capacity, draw.rate);
  }
  const duration = between(5000, 240_000);
  const count = Math.round(Math.min(Math.max((capacity * draw.hosts * duration) / 1000, 20), 5000));
  const expected = (1000 * count) / capacity / draw.hosts;
  if (kind !== 'none' && kind !== 'queue' && !draw.others)
    draw.change = sometimes(0.12, () => ({ at: expected * between(0.2, 0.6), by: pick(0.3, 0.5, 2, 4) }));
  draw.outage = sometimes(kind === 'none' ? 0.35 : 0.1, () => ({
    at: 2 * latency + expected * between(0.1, 0.5),
    time: between(1000, 120_000),
    status: pick(503, 503, 502, 429, 'CONNECT_FAILED', 'CONNECTION_LOST'),
  }));
  draw.steady = sometimes(0.2, () => ({
    rate: capacity * draw.hosts * (kind === 'none' ? 0.5 : pick(0.5, 0.8, 1.5)),
    patience: 2 * latency + between(1000, 30_000),
  }));
  return { seed, count, ...draw };
}

/** A new server for one of a draw's hosts. */
function serverOf(draw, host) {
  const random = seededRandom(`server ${draw.seed} ${host}`);
  const { kind, latency, roundTrip, spread, change, noise, dead, outage, window } = draw;
  const work = () => (latency - roundTrip) * (1 + spread * (2 * random() - 1));
  const scaled = (value) => (now) => Math.max(Math.round(value * (now >= change?.at ? change.by : 1)), 1);
  const limited = (rate, name) => {
    const limitAt = scaled((rate * window) / 1000);
    let limiter = {
      bucket: () => make.tokenBucket(scaled(rate), draw.burst),
      fixed: () => make.fixedWindow(limitAt, window, draw.isAligned ? random() * window : undefined),
      sliding: () => make.slidingWindow(limitAt, window, draw.countsRefused),
      weighted: () => make.weightedWindow(limitAt, window),
    }[kind]();
    if (draw.others) limiter = sharedWithOthers(limiter, rate * draw.others);
    if (draw.ban) limiter = make.banning(limiter, draw.ban.strikes, draw.ban.time);
    return make.limitedBy(limiter, { ...draw, work, name });
  };

  let serve = make.unlimited(work);
  if (kind === 'cap') serve = make.capped(scaled(draw.cap), { ...draw, work });
  else if (kind === 'queue')
    serve = make.queueing(draw.cap, { work, patience: draw.hasGateway ? draw.patience : Infinity });
  else if (kind !== 'none') serve = limited(draw.rate, 'core');
  const search = draw.hasSecondQuota && limited(secondRate(draw), 'search');

  return (now, request) => {
    if (outage && now >= outage.at && now < outage.at + outage.time)
      return { status: outage.status, isNoise: true };
    if (request.path.startsWith('/item/dead')) return { status: dead.status, isNoise: true };
    if (noise && random() < noise.share)
      return { status: noise.status, work: noise.isSlow ? work() : 0, isNoise: true };
    return (request.path.startsWith('/search') ? search : serve)(now, request);
  };
}

const secondRate = ({ rate }) => Math.ceil(rate / 4);

/** Other clients take from the limiter at a steady rate. */
function sharedWithOthers(limiter, rate) {
  let nextAt = 0;
  return {
    take(now) {
      for (; nextAt <= now; nextAt += 1000 / rate) limiter.take(nextAt);
      return limiter.take(now);
    },
    state: (now) => limiter.state(now),
  };
}

function requestsOf(draw, isTold) {
  const random = seededRandom(`requests ${draw.seed}`);
  let at = 0;
  return Array.from({ length: draw.count }, (_, index) => {
    const host = index % draw.hosts;
    const isSearch = draw.hasSecondQuota && random() < 0.2;
    const isDead = draw.dead && random() < 1 / draw.dead.every && !isSearch;
    if (draw.steady) at -= (1000 * Math.log(1 - random())) / draw.steady.rate;
    return {
      host,
      at,
      patience: draw.steady?.patience,
      path: isSearch ? `/search/${index}` : isDead ? `/item/dead${index}` : `/item/${index}`,
      options: isTold && isSearch ? { limitKey: `search ${host}` } : undefined,
    };
  });
}

/** Gives a client the limits that a user who knew the server would set, and changes them when the server does. */
function tell(draw, client, clock) {
  const { kind, window, burst, hosts, change, others = 0 } = draw;
  const factor = () => (clock.now() >= change?.at ? change.by : 1);
  const step = Math.min(Math.max(1000 / (draw.rate ?? 1), 10), 1000);
  let elapsed = 0;
  const rateLimit = (whole) => {
    const rate = whole * (1 - others);
    const perWindow = Math.max(Math.floor((rate * factor() * window) / 1000), 1);
    if (kind === 'fixed' || kind === 'sliding')
      return { requests: perWindow, interval: window + draw.roundTrip / 10 };
    // The client has no token bucket, so its allowance for the whole run is raised as the server's bucket fills.
    const earned = (rate * elapsed) / 1000;
    const allowed =
      kind === 'bucket' ? burst - 1 + 0.99 * earned : Math.max((0.9 * rate * window) / 1000, 0.9 * earned);
    return { requests: Math.max(Math.floor(allowed), 1), interval: 1e9 };
  };
  const set = () => {
    for (let host = 0; host < hosts; host++) {
      const maxConcurrency = Math.max(Math.round(draw.cap * factor()), 1) * (kind === 'queue' ? 2 : 1);
      client.setLimits(`h${host}.test`, draw.cap ? { maxConcurrency } : { rateLimit: rateLimit(draw.rate) });
      if (draw.hasSecondQuota) client.setLimits(`search ${host}`, { rateLimit: rateLimit(secondRate(draw)) });
    }
    elapsed += step * factor();
    const isBusy = client.counts.queued + client.counts.running > 0;
    if (isBusy || clock.now() === 0) clock.after(step, set);
  };
  set();
}

/** The arguments of `simulate` for one of the ways: 'adaptive', 'retry' or 'told'. */
export function setUp(draw, way) {
  const isTold = way === 'told';
  return {
    seed: draw.seed,
    roundTrip: draw.roundTrip,
    servers: Array.from({ length: draw.hosts }, (_, host) => serverOf(draw, host)),
    requests: requestsOf(draw, isTold),
    options: {
      retry: 5,
      adaptive: way === 'adaptive',
      maxConcurrency: draw.maxConcurrency,
      timeout: draw.kind === 'queue' && !draw.hasGateway ? draw.patience : 0,
      stallTimeout: 0,
    },
    drive: isTold && draw.kind !== 'none' ? (client, clock) => tell(draw, client, clock) : undefined,
  };
}
