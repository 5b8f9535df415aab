import { expect } from 'chai';
import { Pacers } from '../../../src/features/adaptive/pacing/pacers.js';
import { Budget } from '../../../src/features/adaptive/pacing/budget.js';
import { seededRandom } from '../../support/random.js';
import { fixedWindow, limitingConcurrency, simulate, tokenBucket } from './simulation.js';

const announcing = (remaining, reset) => ({ ratelimit: `"a";r=${remaining};t=${reset}` });
const retryAfter = (_remaining, reset, refused) => (refused ? { 'retry-after': reset } : {});
const mixed = (random) => () => (random() < 0.1 ? 200 : 5);
const changing = (before, time, after) => (now) => (now < time ? before : after);

/** The server, how it is used, the least time that could take, and the most refusals and the least pace allowed. */
const CASES = {
  'eight at once': () => [limitingConcurrency(8, 20), {}, 7650, 0.05, 0.75],
  'eight at once, with uneven work': (random) => [
    limitingConcurrency(8, () => 5 + 30 * random()),
    {},
    7650,
    0.05,
    0.75,
  ],
  'one at a time': () => [limitingConcurrency(1, 20), { requests: 1000 }, 20_400, 0.05, 0.7],
  'four at once, far away': () => [
    limitingConcurrency(4, 1000),
    { requests: 1000, roundTrip: 100 },
    250_000,
    0.05,
    0.7,
  ],
  'a concurrency that falls midway': () => [
    limitingConcurrency(changing(8, 3000, 3), 20),
    {},
    15_400,
    0.05,
    0.75,
  ],
  'a concurrency that rises midway': () => [
    limitingConcurrency(changing(3, 3000, 20), 20),
    {},
    5600,
    0.05,
    0.6,
  ],
  '300 a second': () => [tokenBucket(300, 20), {}, 10_000, 0.05, 0.7],
  '300 a second, with hardly a burst': () => [tokenBucket(300, 1), {}, 10_000, 0.05, 0.7],
  '300 a second, with uneven work': (random) => [tokenBucket(300, 20, mixed(random)), {}, 10_000, 0.05, 0.7],
  '300 a second, with late timers': () => [tokenBucket(300, 20), { lateness: 1 }, 10_000, 0.05, 0.7],
  'two a second': () => [tokenBucket(2, 2), { requests: 2000 }, 1_000_000, 0.05, 0.7],
  '100 a second, far away': () => [tokenBucket(100, 20), { roundTrip: 200 }, 30_000, 0.06, 0.7],
  'a rate that falls midway': () => [tokenBucket(changing(300, 4000, 50), 20), {}, 40_000, 0.05, 0.7],
  'a rate that rises midway': () => [tokenBucket(changing(50, 5000, 500), 20), {}, 10_500, 0.05, 0.6],
  'a rate that a second client shares': () => [tokenBucket(300, 20), { clients: 2 }, 20_000, 0.1, 0.7],
  'an announced quota': () => [fixedWindow(100, 2000, announcing), { requests: 1000 }, 18_000, 0, 0.9],
  'an announced quota, far away and out of order': (random) => [
    fixedWindow(100, 2000, announcing, () => 100 * random()),
    { requests: 1000, roundTrip: 300 },
    18_000,
    0,
    0.7,
  ],
  'an announced quota of points': () => [
    fixedWindow(1000, 2000, announcing),
    { requests: 1000, cost: 50 },
    98_000,
    0,
    0.9,
  ],
  'an announced quota that a second client shares': () => [
    fixedWindow(100, 2000, announcing),
    { requests: 1000, clients: 2 },
    38_000,
    0.03,
    0.9,
  ],
  'a quota with only Retry-After': () => [fixedWindow(100, 2000, retryAfter), {}, 58_000, 0.05, 0.7],
  'a quota with no headers': () => [fixedWindow(100, 2000), {}, 58_000, 0.07, 0.6],
  'no limit, but a slow reply in ten': (random) => [
    () => ({ status: 200, work: mixed(random)() }),
    {},
    1700,
    0,
    0.85,
  ],
  'no limit, but a 503 in a hundred': (random) => [
    () => ({ status: random() < 0.01 ? 503 : 200, work: 5 }),
    {},
    330,
    0.02,
    0.85,
  ],
  'no limit, but a 503 in twenty': (random) => [
    () => ({ status: random() < 0.05 ? 503 : 200, work: 5 }),
    {},
    345,
    0.07,
    0.7,
  ],
  'an outage that ends': () => [
    (now) => ({ status: now > 200 && now < 10_200 ? 503 : 200, work: 5 }),
    {},
    10_300,
    0.03,
    0.5,
  ],
};

describe('the pace of a key, in a simulation', () => {
  for (const [name, setUp] of Object.entries(CASES)) {
    it(`is found against ${name}`, async () => {
      for (const seed of [1, 2, 3]) {
        const [server, options, best, mostRefusals, leastPace] = setUp(seededRandom(`server ${seed}`));
        const { failed, succeeded, refusalShare, time } = await simulate(server, {
          requests: 3000,
          seed,
          ...options,
        });
        expect([failed, succeeded]).to.deep.equal([[], (options.requests ?? 3000) * (options.clients ?? 1)]);
        expect(refusalShare, `refusals ${refusalShare}, seed ${seed}`).to.be.at.most(mostRefusals);
        expect(best / time, `pace ${best / time}, seed ${seed}`).to.be.at.least(leastPace);
      }
    });
  }

  it('is given up after maxWait in an outage, which is hardly multiplied', async () => {
    const { failed, sent } = await simulate(() => ({ status: 503 }), { requests: 200 });
    expect(failed).to.have.length(200);
    for (const { time } of failed) expect(time).to.be.within(300_000, 300_100);
    // Each request once, and a probe about every two seconds.
    expect(sent).to.be.at.most(200 + 180);
  });

  it('is not slowed by a request that is always refused, which ends', async () => {
    const { failed, events } = await simulate(
      (_now, { order }) => ({ status: order === 7 ? 503 : 200, work: 100 }),
      { requests: 3000 },
    );
    expect([failed.map(({ order }) => order), events]).to.deep.equal([[7], []]);
    expect(failed[0].time).to.be.below(5000);
  });

  it('serves the healthy requests, though the first few or one in five are always refused', async () => {
    for (const [isBad, latest] of [
      [(order) => order < 4, 3000],
      [(order) => order % 5 === 0, 30_000],
    ]) {
      let lastSuccess;
      const server = (now, { order }) => ({
        status: isBad(order) ? 503 : ((lastSuccess = now), 200),
        work: 10,
      });
      expect(
        (await simulate(server, { requests: 2000 })).failed.filter(({ order }) => !isBad(order)),
      ).to.deep.equal([]);
      expect(lastSuccess).to.be.below(latest);
    }
  });

  it('is not cut by a rare refusal that names a wait', async () => {
    let count = 0;
    const server = () => ({
      status: ++count % 100 ? 200 : 503,
      headers: { 'retry-after-ms': '10' },
      work: 10,
    });
    expect((await simulate(server, { requests: 5000 })).time).to.be.below(2500);
  });

  it("follows Retry-After before a quota's reset", async () => {
    const headers = { 'retry-after': '1', ...announcing(0, 12) };
    const { time } = await simulate((now) => (now < 500 ? { status: 429, headers } : { status: 200 }), {
      requests: 1,
    });
    expect(time).to.be.within(1000, 1100);
  });

  it('counts requests and not costs against a quota that says so', async () => {
    const headersOf = (left, reset) => ({
      ...announcing(left, reset),
      'ratelimit-policy': '"a";q=40;qu="requests"',
    });
    const window = fixedWindow(40, 1000, headersOf);
    expect(
      (await simulate((now) => window(now, { cost: 1 }), { requests: 200, cost: 0.1 })).refused,
    ).to.equal(0);
  });

  it('counts requests against a policy that names no unit', async () => {
    const headersOf = (left, reset) => ({ ...announcing(left, reset), 'ratelimit-policy': '"a";q=100' });
    const window = fixedWindow(100, 1000, headersOf);
    const { time } = await simulate((now) => window(now, { cost: 1 }), { requests: 90, cost: 80 });
    expect(time).to.be.below(1000);
  });

  it('is forgotten when the key has been idle for a while, or among too many', () => {
    const pacers = new Pacers({ maxWait: 1000 });
    const pacer = pacers.take('a', 0);
    pacers.giveBack('a', pacer);
    expect([pacers.peek('a', 59_000) === pacer, pacers.peek('a', 61_000) === pacer]).to.deep.equal([
      true,
      false,
    ]);
    for (let index = 0; index < 1000; index++)
      pacers.giveBack(`key ${index}`, pacers.take(`key ${index}`, 0));
    expect(pacers.peek('a', 0)).not.to.equal(pacer);
  });
});

describe('a budget', () => {
  it('allows what was earned and a floor, makes the rest wait, and fills again with time', () => {
    const budget = new Budget(5, 10);
    const drain = (now) => Array.from({ length: 1000 }).filter(() => budget.trySpend(now)).length;
    budget.earn(100, 0);
    expect([drain(0), drain(0)]).to.deep.equal([105, 0]);
    expect([1, 2, 3].map(() => Math.round(budget.reserve(250, 0)))).to.deep.equal([100, 200, 250]);
    expect(drain(60_000)).to.equal(5);
  });
});
