import { expect } from 'chai';
import { times } from '../../../support/client.js';
import { seededRandom } from '../../../support/random.js';
import {
  banning,
  capped,
  fixedWindow,
  limitedBy,
  queueing,
  slidingWindow,
  tokenBucket,
  unlimited,
  weightedWindow,
} from './servers.js';
import { leastShare, shareOut } from './crowds.js';
import { batchOf, simulate } from './simulate.js';

const SEEDS = times(Number(process.env.PACING_SEEDS ?? 5), (index) => index + 1);
const always = (value) => () => value;

/** Runs a case on each seed. Answers take 100 to 400 ms, and a refusal 50. */
function scenario(name, setUp, check) {
  it(name, async () => {
    const faults = [];
    for (const seed of SEEDS) {
      const random = seededRandom(`case ${seed}`);
      const {
        server,
        servers = [server],
        count,
        options,
        ...rest
      } = setUp(() => 50 + 300 * random(), random);
      const result = await simulate({
        seed,
        servers,
        requests: batchOf(count ?? 0),
        options: { adaptive: true, ...options },
        ...rest,
      });
      try {
        expect(result.unfinished).to.equal(0);
        check(result, count);
      } catch (error) {
        faults.push(`seed ${seed}: ${error.message}`);
      }
    }
    expect(faults, faults.join('\n')).to.have.length(0);
  });
}

/** All succeed, at this share of a pace that takes `best` seconds, with at most so many refusals for each. */
const allAt =
  (pace, best, mostRefusals = 0.4) =>
  ({ succeeded, time, refused }, count) => {
    expect(succeeded.length, 'succeeded').to.equal(count);
    expect((1000 * best) / time, 'pace').to.be.at.least(pace);
    expect(refused / count, 'refusals').to.be.at.most(mostRefusals);
  };

const during = (from, to, answer, otherwise) => (now, request) =>
  now >= from && now < to ? answer : otherwise(now, request);
const retry = { retry: 5 };

describe('adaptive, against a server that is down', () => {
  scenario(
    'serves callers who give up after a second, as soon as it is back',
    (work) => ({
      server: during(3000, 4000, { status: 503 }, unlimited(work)),
      requests: times(200, (index) => ({ path: '/', at: 100 * index, patience: 1000 })),
    }),
    ({ failed }) => expect(failed.filter(({ at }) => at > 5000)).to.deep.equal([]),
  );

  scenario(
    'loses nothing to 300 ms of 502',
    (work) => ({ server: during(800, 1100, { status: 502 }, unlimited(work)), count: 300, options: retry }),
    allAt(0.4, 1.8),
  );

  for (const [status, most] of [
    [503, 3000],
    [429, 6000],
    ['CONNECT_FAILED', 3000],
  ]) {
    scenario(
      `returns to its earlier pace after two minutes of ${status}`,
      (work) => ({ server: during(5000, 125_000, { status }, unlimited(work)), count: 3000, options: retry }),
      ({ succeeded, time, refused }) => {
        expect(succeeded).to.have.length(3000);
        expect(succeeded.find(({ at }) => at > 125_500).at).to.be.below(125_400 + most);
        expect(time).to.be.below(125_000 + most + 13_000);
        expect(refused).to.be.below(130);
      },
    );
  }

  scenario(
    'does not wait for a slow answer to its probe, though other failures have been slow',
    (_work, random) => ({
      server: during(9000, 12_000, { status: 'CONNECT_FAILED' }, () => ({
        status: random() < 0.1 ? 500 : 200,
        work: 4000,
      })),
      requests: times(400, (index) => ({ path: '/', at: 50 * index })),
      options: { ...retry, maxConcurrency: 200 },
    }),
    ({ sent }) => expect(sent.filter(({ at }) => at > 12_000 && at < 15_000).length).to.be.above(50),
  );

  scenario(
    'gives up after maxWait, and hardly multiplies the outage',
    (work) => ({ server: during(500, Infinity, { status: 503 }, unlimited(work)), count: 1000 }),
    ({ failed, sent }) => {
      for (const { at } of failed) expect(at).to.be.within(300_000, 305_000);
      expect([failed.length > 900, sent.length < 1250]).to.deep.equal([true, true]);
    },
  );

  scenario(
    'does not count a pause toward maxWait',
    (work) => ({
      server: during(0, 30, { status: 429 }, unlimited(work)),
      count: 21,
      options: { adaptive: { maxWait: 2000 } },
      drive(client, clock) {
        clock.after(60, () => client.pause());
        clock.after(10_000, () => client.resume());
      },
    }),
    ({ succeeded }) => expect(succeeded).to.have.length(21),
  );

  scenario(
    'lets the healthy hosts of a list pass one that has never answered, and ends within 30 s',
    (work) => ({
      servers: [always({ status: 503 }), ...times(3, () => unlimited(work))],
      options: retry,
      async drive(client) {
        const urls = times(450, (index) => `http://h${index < 150 ? 0 : 1 + (index % 3)}.test/${index}`);
        for await (const outcome of client.each(urls)) expect(outcome.error).to.equal(undefined);
      },
    }),
    ({ succeeded, failed, time, end }) => {
      expect([succeeded.length, failed.length]).to.deep.equal([300, 150]);
      expect([time < 4000, end < 30_000], `${time}, ${end}`).to.deep.equal([true, true]);
    },
  );
});

describe('adaptive, beside dead URLs', () => {
  const isDead = (path) => Number(path.split('/').at(-1)) % 15 === 7;
  const withDead = (status, server) => (now, request) =>
    isDead(request.path) ? { status, isNoise: true } : server(now, request);
  const allEndBy =
    (latest) =>
    ({ failed, end }, count) => {
      expect(failed.filter(({ url }) => !isDead(url))).to.deep.equal([]);
      expect(failed).to.have.length(count / 15);
      expect(end).to.be.below(latest);
    };

  scenario(
    'does not leave them for the end of a batch, where they would look like an outage',
    (work) => ({ server: withDead(503, capped(always(8), { work, refusal: 429 })), count: 900 }),
    allEndBy(80_000),
  );

  scenario(
    'waits out a later outage that has the same status',
    (work) => ({
      server: during(30_000, 50_000, { status: 503 }, withDead(503, unlimited(work))),
      requests: [...batchOf(1500), { path: '/item/0', at: 31_000 }],
    }),
    ({ succeeded }) => expect(succeeded.at(-1).at).to.be.within(50_000, 53_000),
  );

  scenario(
    'ends one that is last in its batch, if it fails like those before it',
    (work) => ({ server: withDead(503, unlimited(work)), count: 308, options: { maxConcurrency: 4 } }),
    ({ failed, time, end }) =>
      expect([failed.length, end - time < 30_000], `${end}`).to.deep.equal([21, true]),
  );

  scenario(
    'sends none again before the wait that it names',
    (work) => ({
      server: (_now, { path }) =>
        path === '/item/5' ? { status: 429, headers: { 'retry-after': '2' } } : { status: 200, work: work() },
      count: 1000,
    }),
    ({ sent }) => {
      const times = sent.filter(({ path }) => path === '/item/5').map(({ at }) => at);
      expect(times.length).to.be.above(3);
      expect(Math.min(...times.slice(1).map((at, index) => at - times[index]))).to.be.at.least(2000);
    },
  );

  scenario(
    'does not probe with them while requests on another quota wait',
    (work) => {
      const [core, search] = [
        [100, 'core'],
        [25, 'search'],
      ].map(([limit, name]) => limitedBy(fixedWindow(always(limit), 5000), { work, name, style: 'GitHub' }));
      return {
        server: withDead(429, (now, { path }) => (path.startsWith('/search') ? search : core)(now)),
        requests: batchOf(900, (index) => `/${index % 5 === 0 ? 'search' : 'item'}/${index}`),
      };
    },
    (result) => allEndBy(80_000)(result, 900),
  );
});

describe('adaptive, when the last URLs of a batch always answer 500', () => {
  for (const [count, bad, maxConcurrency] of [
    [200, 20, 50],
    [200, 20, 4],
    [1000, 80, 50],
  ]) {
    scenario(
      `ends ${bad} of ${count} within 30 s, ${maxConcurrency} at once`,
      (work) => ({
        server: (_now, { path }) =>
          Number(path.split('/').at(-1)) < count - bad ? { status: 200, work: work() } : { status: 500 },
        count,
        options: { retry: 2, maxConcurrency },
      }),
      ({ succeeded, failed, time, end }) => {
        expect([succeeded.length, failed.length]).to.deep.equal([count - bad, bad]);
        expect(end - time).to.be.below(28_000);
      },
    );
  }

  for (const [what, status, requests] of [
    ['502 near its end', 502, batchOf(80)],
    ['500 in its middle', 500, batchOf(1000)],
    [
      '500 while requests still come',
      500,
      times(130, (index) => ({ path: '/', at: index < 10 ? 50 * index : 330 * index - 2700 })),
    ],
  ]) {
    scenario(
      `still waits out 40 s of ${what}`,
      (work) => ({
        server: during(600, 40_600, { status }, unlimited(work)),
        requests,
        options: { retry: 2 },
      }),
      ({ failed }) => expect(failed).to.deep.equal([]),
    );
  }
});

describe('adaptive, in several clients that share a limit', () => {
  for (const [name, count, best, limited] of [
    [
      'rate that answers 503',
      1200,
      59.5,
      (work) => limitedBy(tokenBucket(always(20), 11), { work, refusal: 503 }),
    ],
    ['rate that answers 429', 1200, 59, (work) => limitedBy(tokenBucket(always(20), 21), { work })],
    ['window', 1200, 59, (work) => limitedBy(fixedWindow(always(20), 1000), { work })],
  ]) {
    scenario(
      `serves each of four, at a good pace together, under a ${name}`,
      (work, random) => ({
        server: limited(work),
        ...shareOut({ requests: batchOf(count), seed: random() }, 4),
        requests: [],
      }),
      (result) => {
        allAt(0.65, best, 0.5)(result, count);
        expect(leastShare(result, 4, 1000 * best), 'least share').to.be.above(0.2);
      },
    );
  }
});

describe('adaptive, against a server without a limit', () => {
  scenario(
    'opens up by time, though answers are slow',
    () => ({ server: unlimited(always(2000)), count: 50 }),
    allAt(0.55, 2.05),
  );

  scenario(
    'is hardly slowed by a 503 for one request in five',
    (work, random) => ({
      server: () => (random() < 0.2 ? { status: 503 } : { status: 200, work: work() }),
      count: 2000,
    }),
    allAt(0.7, 10.5),
  );

  scenario(
    'does not take the quiet time before a batch for its pace',
    (work, random) => ({
      server: () => (random() < 0.05 ? { status: 500 } : { status: 200, work: work() }),
      requests: times(3010, (index) => ({ path: '/', at: index < 10 ? 0 : 50_000 })),
      options: retry,
    }),
    ({ succeeded, time }) => expect([succeeded.length, time < 69_000], `${time}`).to.deep.equal([3010, true]),
  );

  scenario(
    'undoes a limit that it took from random 429s among its first requests',
    (work, random) => {
      let count = 0;
      const isRefused = () => (++count > 1 && count < 6) || random() < 0.2;
      return { server: () => (isRefused() ? { status: 429 } : { status: 200, work: work() }), count: 3000 };
    },
    allAt(0.35, 15.75),
  );

  scenario(
    'serves the callers who can still be served after an outage, though many wait',
    (work) => ({
      server: during(2000, 9000, { status: 503 }, unlimited(work)),
      requests: times(5000, (index) => ({ path: '/', at: 3 * index, patience: 8000 })),
      options: { maxConcurrency: 200 },
    }),
    ({ succeeded }) => expect(succeeded.length).to.be.above(4300),
  );

  scenario(
    'takes a long run of URLs that answer 500 for no outage',
    (work) => ({
      server: (_now, { path }) =>
        /\/[34]\d\d$/.test(path) ? { status: 500 } : { status: 200, work: work() },
      count: 1000,
    }),
    ({ succeeded, time }) => expect([succeeded.length, time < 8500], `${time}`).to.deep.equal([800, true]),
  );

  scenario(
    'serves the others beside one URL that always names a wait',
    (work) => ({
      server: (_now, { path }) =>
        path === '/item/5' ? { status: 429, headers: { 'retry-after': '1' } } : { status: 200, work: work() },
      count: 200,
    }),
    ({ succeeded, time }) => expect([succeeded.length, time < 25_000], `${time}`).to.deep.equal([199, true]),
  );

  for (const failures of [1, 2]) {
    scenario(
      `is hardly slowed if every URL fails ${failures} times first`,
      (work) => {
        const tries = new Map();
        const server = (_now, { path }) =>
          tries.set(path, (tries.get(path) ?? 0) + 1).get(path) > failures
            ? { status: 200, work: work() }
            : { status: 500 };
        return { server, count: 30, options: retry };
      },
      ({ succeeded, time }) =>
        expect([succeeded.length, time < 3500 + 1000 * failures], `${time}`).to.deep.equal([30, true]),
    );
  }

  for (const options of [{}, retry]) {
    scenario(
      `ends URLs that always answer 503 within 30 s, ${options.retry ? 'with' : 'without'} retry`,
      (work, random) => {
        const dead = new Set(times(3, (third) => `/item/${Math.floor(66 * (third + random()))}`));
        return {
          server: (_now, { path }) => (dead.has(path) ? { status: 503 } : { status: 200, work: work() }),
          count: 200,
          options,
        };
      },
      ({ succeeded, time, end }) =>
        expect([succeeded.length, time < 3000, end < 30_000], `${time}, ${end}`).to.deep.equal([
          197,
          true,
          true,
        ]),
    );
  }
});

describe('adaptive, against a limit that is not announced', () => {
  scenario(
    'finds a cap that shows as 502',
    (work) => ({ server: capped(always(8), { work, refusal: 502 }), count: 400, options: retry }),
    allAt(0.65, 10),
  );

  for (const [name, best, limited] of [
    ['cap', 30, (work) => capped(always(20), { work, refusal: 503 })],
    ['rate', 100, (work) => limitedBy(tokenBucket(always(30), 30), { work, refusal: 503 })],
  ]) {
    scenario(
      `does not keep lowering a ${name} for failures that come by chance`,
      (work, random) => {
        const server = limited(work);
        return {
          server: (now) => (random() < 0.06 ? { status: 503, isNoise: true } : server(now)),
          count: 3000,
        };
      },
      allAt(0.6, best),
    );
  }

  scenario(
    'does not take the time in which it had nothing to send for a low rate',
    (work) => ({
      server: limitedBy(fixedWindow(always(20), 1000), { work, style: 'Retry-After' }),
      requests: times(1000, (index) => ({ path: '/', at: 40_000 * Math.floor(index / 100) })),
    }),
    ({ succeeded }) => {
      expect(succeeded).to.have.length(1000);
      expect(Math.max(...succeeded.map(({ at }) => at % 40_000))).to.be.below(10_000);
    },
  );

  scenario(
    'finds how much a queue behind a gateway takes',
    (work) => ({ server: queueing(4, { work, patience: 1500 }), count: 400, options: retry }),
    allAt(0.65, 20),
  );

  scenario(
    'stays under a rate that counts refused requests too',
    (work) => ({ server: limitedBy(weightedWindow(always(100), 5000), { work }), count: 600 }),
    allAt(0.55, 25),
  );

  scenario(
    'stays under a sliding window that does so',
    (work) => ({ server: limitedBy(slidingWindow(always(100), 5000, true), { work }), count: 600 }),
    allAt(0.55, 25),
  );

  for (const [name, limiter] of Object.entries({
    bucket: () => tokenBucket(always(10), 10),
    window: () => fixedWindow(always(10), 1000),
  })) {
    scenario(
      `is not banned again and again at a ${name}`,
      (work) => ({ server: limitedBy(banning(limiter(), 10, 15_000), { work }), count: 300 }),
      allAt(0.5, 29),
    );
  }

  scenario(
    'stays well under a limit that blocks at the first refusal',
    (work) => ({
      server: limitedBy(banning(fixedWindow(always(10), 1000), 1, 5000), { work, style: 'Retry-After' }),
      count: 300,
    }),
    allAt(0.55, 29),
  );

  scenario(
    'is not held up for long by the refusal of a very costly request',
    (work) => {
      const limited = limitedBy(tokenBucket(always(10), 10), { work });
      return {
        server: (now, { cost }) =>
          cost > 1 ? { status: 429, headers: { 'retry-after-ms': '200' } } : limited(now),
        requests: times(300, (index) => ({ path: '/', options: { cost: index === 100 ? 1e6 : 1 } })),
        options: { adaptive: { maxWait: 5000 } },
      };
    },
    ({ succeeded, time }) => expect([succeeded.length, time < 120_000], `${time}`).to.deep.equal([299, true]),
  );

  scenario(
    'finds a slow rate with slow answers',
    () => ({ server: limitedBy(tokenBucket(always(2), 6), { work: always(2000), refusal: 503 }), count: 50 }),
    allAt(0.65, 24),
  );

  scenario(
    'sends nothing while a 403 with Retry-After bans it',
    (work) => ({
      server: during(
        300,
        1300,
        {
          status: 403,
          headers: { 'retry-after': '1', 'x-ratelimit-remaining': '4000', 'x-ratelimit-reset': '3000' },
        },
        unlimited(work),
      ),
      count: 200,
    }),
    allAt(0.15, 2, 0.1),
  );

  for (const [how, options] of Object.entries({
    'retry.when': {
      retry: { limit: 5, statuses: [200], when: ({ response }) => response.text() === 'throttled' },
    },
    isRefusal: { isRefusal: (response) => response.text() === 'throttled' || undefined },
  })) {
    scenario(
      `hears a 200 that says "throttled" through ${how}`,
      (work) => {
        const bucket = tokenBucket(always(10), 10);
        return {
          server: (now) =>
            bucket.take(now) ? { status: 200, work: work() } : { status: 200, body: 'throttled' },
          count: 200,
          options,
        };
      },
      allAt(0.7, 19),
    );
  }
});

describe('adaptive, against announced quotas', () => {
  for (const style of ['Anthropic', 'OpenAI']) {
    scenario(
      `spends a bucket as it refills, with ${style}'s headers`,
      (work) => ({ server: limitedBy(tokenBucket(always(1), 60), { work, style }), count: 80 }),
      allAt(0.85, 20, 0.03),
    );
  }

  for (const [order, isSearch] of Object.entries({
    mixed: (index) => index % 8 === 0,
    'search first': (index) => index < 40,
  })) {
    scenario(
      `holds only the requests of a quota that is spent: ${order}`,
      (work) => {
        const [core, search] = [
          [5000, 3_600_000, 'core'],
          [10, 10_000, 'search'],
        ].map(([limit, window, name]) =>
          limitedBy(fixedWindow(always(limit), window), { work, name, style: 'GitHub', refusal: 403 }),
        );
        return {
          server: (now, { path }) => (path.startsWith('/search') ? search : core)(now),
          requests: batchOf(320, (index) =>
            isSearch(index) ? `/search/issues?q=${index}` : `/repos/a/b${index}`,
          ),
        };
      },
      ({ succeeded, refused }) => {
        expect([succeeded.length, refused]).to.deep.equal([320, 0]);
        expect(succeeded.findLast(({ url }) => url.includes('repos')).at).to.be.below(4000);
      },
    );
  }

  for (const options of [{}, retry]) {
    scenario(
      `sends one request past a quota that is not renewed within maxWait, ${options.retry ? 'with' : 'without'} retry`,
      (work) => ({
        server: limitedBy(fixedWindow(always(20), 3_600_000), { work, style: 'GitHub' }),
        count: 300,
        options,
      }),
      ({ succeeded, failed, refused, throttles, end }) => {
        expect([succeeded.length, refused, throttles[0].reason]).to.deep.equal([20, 1, 'quota']);
        expect(
          failed.filter(({ response }) => response.status === 429 && response.source === 'shared'),
        ).to.have.length(279);
        expect(end).to.be.below(3000);
      },
    );
  }

  scenario(
    'goes faster than a small bucket seems to allow, whose reset is rounded up',
    () => ({
      server: limitedBy(tokenBucket(always(55), 6), { work: always(700), style: 'draft 7' }),
      count: 1500,
    }),
    allAt(0.4, 27),
  );

  scenario(
    'ignores the quota on a response from a cache',
    (work) => ({
      server: () => ({ status: 200, work: work(), headers: { age: '5', ratelimit: '"a";r=0;t=60' } }),
      count: 100,
    }),
    allAt(0.3, 0.5, 0),
  );
});
