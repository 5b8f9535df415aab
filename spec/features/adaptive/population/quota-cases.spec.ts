import { expect } from 'chai';
import { Quotas } from '../../../../src/features/adaptive/pacing/quotas.js';
import { readPaceSigns } from '../../../../src/kernel/messages/quota-headers.js';
import { times } from '../../../support/client.js';
import { seededRandom } from '../../../support/random.js';
import { discord } from '../../../support/services/discord.js';
import { banning, fixedWindow, limitedBy, slidingWindow, tokenBucket } from './servers.js';
import { batchOf, simulate } from './simulate.js';

const always = (value) => () => value;

/** Runs a case on three seeds. Answers take 100 to 400 ms. All succeed within `seconds`, with at most `refusals`. */
function scenario(name, setUp, { seconds = Infinity, refusals = 0 }, check?) {
  it(name, async () => {
    for (const seed of [1, 2, 3]) {
      const random = seededRandom(`quota case ${seed}`);
      const { server, requests, options } = setUp(() => 50 + 300 * random(), random);
      const result = await simulate({
        seed,
        servers: [server],
        requests,
        options: { adaptive: true, ...options },
      });
      expect(result.succeeded.length, `succeeded, seed ${seed}`).to.equal(requests.length);
      expect(result.time / 1000, `seconds, seed ${seed}`).to.be.at.most(seconds);
      expect(result.refused, `refusals, seed ${seed}`).to.be.at.most(refusals);
      check?.(result);
    }
  });
}

/** So many of a request such as `'POST /a'`. */
function repeat(count, line, at = 0) {
  const [method, path] = line.split(' ');
  return times(count, () => ({ path, at, options: { method } }));
}

/** A server for each key that `keyOf` finds in a path. */
function countedBy(keyOf, make) {
  const servers = new Map();
  return (now, request) => {
    const key = keyOf(request.path);
    return servers.set(key, servers.get(key) ?? make(key)).get(key)(now, request);
  };
}

/** A window that is announced in one of the usual styles, or with `bucket` as its name. */
function windowOf(limit, length, { style, name, work }) {
  const server = limitedBy(fixedWindow(always(limit), length), {
    style: style === 'bucket' ? 'draft 6' : style,
    name,
    work,
  });
  return style === 'bucket' ? withHeaders(server, { 'x-ratelimit-bucket': name }) : server;
}

const withHeaders = (server, headers) => (now, request) => {
  const answer = server(now, request);
  return { ...answer, headers: { ...answer.headers, ...headers } };
};

function discordServer() {
  const mock = discord({ global: Infinity });
  return (now, request) => ({
    ...mock(now, { ...request, path: request.path.split('?')[0] }),
    body: undefined,
  });
}

describe('adaptive, against quotas for each route and id', () => {
  for (const [spent, other] of [
    ['POST channels/1/messages', 'POST channels/2/messages'],
    ['GET channels/1/pins', 'GET channels/1/messages'],
    ['POST channels/1/messages', 'GET channels/1/messages'],
    ['GET channels/1/messages/7', 'DELETE channels/1/messages/7'],
    ['GET channels/1/messages/7', 'PUT channels/1/messages/7/reactions/%F0%9F%91%8D/@me'],
    ['GET guilds/1/members/7', 'GET guilds/2/members/7'],
    ['POST webhooks/1/token', 'POST webhooks/2/token'],
  ].map((pair) => pair.map((line) => line.replace(' ', ' /api/v10/')))) {
    for (const at of [0, 1000]) {
      scenario(
        `lets ${other} pass a spent ${spent}, ${at ? 'later' : 'in one list'}`,
        () => ({ server: discordServer(), requests: [...repeat(12, spent), ...repeat(3, `${other}?b`, at)] }),
        { seconds: 12 },
        ({ succeeded }) =>
          expect(succeeded.findLast(({ url }) => url.endsWith('?b')).at).to.be.below(at + 1600),
      );
    }
  }

  scenario(
    'counts the messages of one channel together',
    () => ({
      server: discordServer(),
      requests: batchOf(45, (index) => `/api/v10/channels/${index % 3}/messages/${100 + index}`),
    }),
    { seconds: 12 },
  );

  scenario(
    'sends one request to a second id at first, since answers may come out of order',
    () => {
      const works = { 1: 50, 2: 100 };
      let slow = 2;
      const workOf = (id) => () => (id === '2' && slow-- === 1 ? 2000 : works[id]);
      return {
        server: countedBy(
          (path) => path.at(-1),
          (id) => windowOf(5, 5000, { style: 'bucket', name: 'a', work: workOf(id) }),
        ),
        requests: [...repeat(1, 'GET /a/1'), ...repeat(10, 'GET /a/2', 200)],
      };
    },
    { seconds: 7 },
  );

  scenario(
    'tells ids apart whose window is a second',
    () => ({
      server: discordServer(),
      requests: times(20, (id) => repeat(6, `DELETE /api/v10/channels/${id}/messages/7`)).flat(),
    }),
    { seconds: 3.5, refusals: 1 },
  );

  scenario(
    'sends one request to a new route at first, whose bucket may be tiny',
    () => ({
      server: discordServer(),
      requests: [
        ...repeat(1, 'GET /api/v10/guilds/1/members'),
        ...repeat(8, 'PUT /api/v10/channels/1/messages/7/reactions/a/@me', 500),
      ],
    }),
    { seconds: 4 },
  );

  for (const style of ['bucket', 'GitHub', 'draft 8']) {
    for (const start of ['', '/api/v2']) {
      scenario(
        `runs five named quotas side by side, though the list is sorted: ${style}, ${start}/route`,
        (work) => ({
          server: countedBy(
            (path) => path.split('/').at(-2),
            (name) => windowOf(10, 2000, { style, name, work }),
          ),
          requests: batchOf(250, (index) => `${start}/${'abcde'[Math.floor(index / 50)]}/${index}`),
        }),
        { seconds: 8.25 / 0.55 },
      );
    }
  }

  for (const [order, idOf] of Object.entries({
    sorted: (index) => Math.floor(index / 30),
    mixed: (index) => index % 5,
  })) {
    scenario(
      `finds that a quota without a name is counted for each id, in a ${order} list`,
      (work) => ({
        server: countedBy(String, () => windowOf(10, 5000, { style: 'draft 6', work })),
        requests: batchOf(150, (index) => `/tenants/${idOf(index)}/items`),
      }),
      { seconds: 14, refusals: 1 },
    );
  }

  scenario(
    'passes spent ids among thousands',
    () => ({
      server: discordServer(),
      requests: batchOf(4000, (index) => `/api/v10/channels/${index % 10 ? index : index % 500}/pins`),
    }),
    { seconds: 20 },
  );

  it('forgets the oldest of thousands of ids, routes and buckets', () => {
    for (const [pathOf, bucketOf] of [
      [(index) => `/channels/${index}`, () => 'one'],
      [(index) => `/${index.toString(26).replaceAll(/\d/g, (digit) => 'qrstuvwxyz'[digit])}`, String],
    ]) {
      const quotas = new Quotas();
      const targetOf = (index) => ({ href: `http://a.test${pathOf(index)}`, method: 'GET' });
      for (let index = 0; index < 5000; index++) {
        const headers = {
          ratelimit: 'limit=1, remaining=0, reset=60',
          'x-ratelimit-bucket': bucketOf(index),
        };
        quotas.record(
          readPaceSigns({ status: 200, headers }, 0),
          { ...targetOf(index), cost: 1, startedAt: 0 },
          0,
        );
      }
      const isHeld = (index) => quotas.opensAt(targetOf(index), 1, Infinity) > 0;
      expect([4999, 1000].map(isHeld)).to.deep.equal([true, false]);
    }
  });
});

describe('adaptive, against one quota over many ids', () => {
  for (const style of ['GitHub', 'bucket', 'draft 6', 'draft 8']) {
    for (const [order, idOf] of Object.entries({
      'all different': (index) => index,
      'in turn': (index) => index % 3,
      'in runs': (index) => Math.floor(index / 8),
    })) {
      scenario(
        `is never refused: ${style}, ${order}`,
        (work) => ({
          server: windowOf(20, 5000, { style, name: 'core', work }),
          requests: batchOf(100, (index) => `/repos/x/y/issues/${idOf(index)}`),
        }),
        { seconds: 25 },
      );
    }
  }

  for (const [style, refusals] of [
    ['GitHub', 0],
    ['bucket', 1],
  ]) {
    scenario(
      `sends ${refusals} to find out, if one id has spent it all: ${style}`,
      (work) => ({
        server: windowOf(20, 5000, { style, name: 'core', work }),
        requests: batchOf(60, (index) => `/repos/x/y/issues/${Math.max(index, 19)}`),
      }),
      { seconds: 18, refusals },
    );
  }

  scenario(
    'takes a new route to draw on the resource of one that begins like it',
    (work) => ({
      server: windowOf(20, 5000, { style: 'GitHub', name: 'core', work }),
      requests: batchOf(30, (index) => `/repos/x/y/${index < 20 ? 'issues' : 'pulls'}/${index}`),
    }),
    { seconds: 8 },
  );

  scenario(
    'counts a quota once that two routes announce, each beside one of its own',
    (work) => {
      const all = windowOf(20, 5000, { style: 'draft 8', name: 'all', work });
      return {
        server(now, { path }) {
          const answer = all(now);
          const ratelimit = `${answer.headers.ratelimit}, "${path}";r=1000;t=5`;
          return { ...answer, headers: { ...answer.headers, ratelimit } };
        },
        requests: batchOf(100, (index) => (index % 2 ? '/a' : '/b')),
      };
    },
    { seconds: 24 },
  );

  scenario(
    'takes new routes to draw on the bucket that others like them do',
    (work) => ({
      server: windowOf(10, 5000, { style: 'bucket', name: 'users', work }),
      requests: batchOf(26, (index) => `/users/${String.fromCharCode(97 + index)}`),
    }),
    { seconds: 13 },
  );

  for (const [what, style, limit, gap, restartAt] of [
    ['counts the ids of a bucket together again', 'bucket', 60, 100, 1000],
    ['does not split a quota that has long been shared', 'draft 6', 30, 0, 3000],
  ]) {
    scenario(
      `${what}, though a restart of the server makes them look apart`,
      (work) => {
        const [before, after] = times(2, () => windowOf(limit, 20_000, { style, name: 'a', work }));
        const atOf = (index) => (gap ? gap * index : index < 20 ? 0 : index === 20 ? restartAt : 4000);
        return {
          server: (now) => (now < restartAt ? before : after)(now),
          requests: times(100, (index) => ({ path: `/item/${index}`, at: atOf(index) })),
        };
      },
      { seconds: 50 },
    );
  }
});

describe('adaptive, against an announced bucket', () => {
  for (const [size, seconds, count, most] of [
    [40, 4, 45, 2],
    [50, 5, 60, 2.5],
    [30, 10, 36, 3.5],
    [100, 3, 130, 2.5],
  ]) {
    for (const style of ['Anthropic', 'OpenAI', 'draft 7']) {
      scenario(
        `sends ${count} within ${most} s if ${size} refill in ${seconds} s: ${style}`,
        () => ({
          server: limitedBy(tokenBucket(always(size / seconds), size), { work: always(20), style }),
          requests: batchOf(count),
        }),
        { seconds: most },
      );
    }
  }
});

describe('adaptive, against a quota that is not what it seems', () => {
  scenario(
    'learns how many tokens a request takes, if it has no cost',
    (work) => {
      const bucket = tokenBucket(always(500), 30_000);
      const byTokens = { ...bucket, take: (now) => times(200, () => bucket.take(now)).every(Boolean) };
      const server = limitedBy(byTokens, { work });
      return {
        server(now) {
          const answer = server(now);
          const { remaining, reset } = bucket.state(now);
          const ratelimit = `limit=30000, remaining=${remaining}, reset=${reset / 1000}`;
          return { ...answer, headers: { ratelimit } };
        },
        requests: batchOf(300),
      };
    },
    { seconds: 70, refusals: 15 },
  );

  scenario(
    'leaves some unspent, if the window slides and counts refusals too',
    () => ({
      server: limitedBy(slidingWindow(always(10), 2000, true), { work: always(1900), style: 'draft 7' }),
      requests: batchOf(300),
    }),
    { seconds: 70, refusals: 6 },
  );

  scenario(
    'ignores a slow answer that was counted in an earlier window',
    (_work, random) => ({
      server: windowOf(5, 1000, { style: 'draft 7', work: () => (random() < 0.2 ? 3000 : 100) }),
      requests: batchOf(200),
    }),
    { seconds: 80 },
  );

  scenario(
    'does not take a ban for the length of the window',
    () => {
      const limiter = banning(fixedWindow(always(10), 1000), 1, 30_000);
      // Another client gets both banned.
      let rival = 11;
      const take = (now) => (
        times(now > 5000 ? rival : 0, () => (rival--, limiter.take(now))),
        limiter.take(now)
      );
      return {
        server: limitedBy({ ...limiter, take }, { work: always(3000), style: 'draft 7' }),
        requests: batchOf(300),
      };
    },
    { seconds: 110, refusals: 6 },
  );

  scenario(
    'learns the window from refusals, if it is over before any answer comes',
    () => ({
      server: windowOf(2, 1000, { style: 'GitHub', name: 'core', work: always(3000) }),
      requests: batchOf(100),
    }),
    { seconds: 120, refusals: 30 },
  );

  it('gives up after maxWait, if no reset ever brings more', async () => {
    const headers = { ratelimit: 'limit=10, remaining=0, reset=1' };
    const { failed, unfinished, end } = await simulate({
      servers: [always({ status: 429, headers })],
      requests: batchOf(10),
      options: { adaptive: { maxWait: 20_000 } },
    });
    expect([failed.length, unfinished]).to.deep.equal([10, 0]);
    expect(end).to.be.below(30_000);
  });
});
