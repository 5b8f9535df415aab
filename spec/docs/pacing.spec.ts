import { expect } from 'chai';
import { transformSync } from 'esbuild';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { runInNewContext, runInThisContext } from 'node:vm';
import { ROOT } from '../support/child.js';
import { newClient, times, until } from '../support/client.js';
import { seededRandom } from '../support/random.js';
import { answer, inTurn, ok, serve } from '../support/servers.js';
import { discord } from '../support/services/discord.js';
import { github } from '../support/services/github.js';
import { anthropic, openai } from '../support/services/llm.js';
import { shopify } from '../support/services/shopify.js';
import { virtualClient } from '../support/virtual-client.js';
import { VirtualClock } from '../support/virtual-clock.js';

const PAGE = readFileSync(join(ROOT, 'docs/pacing.md'), 'utf8');

/** A client with the options that the recipe under this heading gives it. */
function clientOf(heading) {
  const options = /new MultiClient\((\{.*?^\})\);/ms.exec(PAGE.split(`## ${heading}\n`)[1])[1];
  const process = { env: { GITHUB_TOKEN: 'token' } };
  return newClient(runInNewContext(`(${options.replace('TOKEN!', 'TOKEN')})`, { process }));
}

const json = (status, headers, value) =>
  answer(status, { 'content-type': 'application/json', ...headers }, JSON.stringify(value));

describe("the pacing page's recipes", () => {
  const left = { 'x-ratelimit-limit': 5000, 'x-ratelimit-remaining': 4000, 'x-ratelimit-reset': 3600 };

  it("wait a minute at GitHub's secondary limit, and lose nothing", async () => {
    const site = await serve(json(403, left, { message: 'You have exceeded a secondary rate limit.' }));
    const client = clientOf('GitHub');
    const handles = times(100, () => client.request(site.url));
    await until(() => handles.every(({ waiting }) => waiting?.wait > 45_000));
    expect(site.seen.length).to.be.at.most(10);
    client.cancelAll();
  });

  it("return GitHub's other 403s", async () => {
    const site = await serve(json(403, left, { message: 'Resource not accessible' }));
    expect([(await clientOf('GitHub').request(site.url)).response.status, site.seen.length]).to.deep.equal([
      403, 1,
    ]);
  });

  for (const [code, status, requests] of [
    ['insufficient_quota', 429, 1],
    ['rate_limit_exceeded', 200, 2],
  ]) {
    it(`end with ${status} after an LLM API's ${code}`, async () => {
      const site = await serve(inTurn(json(429, {}, { error: { code } }), ok));
      const response = await clientOf('An LLM API').fetch(site.url, { method: 'POST', body: '{}' });
      expect([response.status, site.seen.length]).to.deep.equal([status, requests]);
    });
  }
});

const ROUND_TRIP = 50;
const ENV = { GITHUB_TOKEN: 'a', ANTHROPIC_API_KEY: 'b', DISCORD_TOKEN: 'c', SHOPIFY_TOKEN: 'd' };

/** As much of the SDK as the recipe uses. long-llm.check.ts runs the recipe with the real one. */
function OpenAI({ fetch }) {
  const create = (call, { fetchOptions }) => ({
    async withResponse() {
      const init = { method: 'POST', body: JSON.stringify(call), ...fetchOptions };
      const response = await fetch('https://api.openai.com/v1/chat/completions', init);
      return { response, data: await response.json() };
    },
  });
  return { chat: { completions: { create } } };
}

/**
 * Runs the whole code block that makes the client `name` on a virtual clock, with a mock in place of the network, and then `drive`
 * with its client. `given` is what the block uses without declaring it. Every wait that the mock asks for must be obeyed.
 */
async function runRecipe(name, mock, given, drive?) {
  const blocks = Array.from(PAGE.matchAll(/^```ts\n(.*?)^```/gms), ([, text]) => text);
  const block = blocks.find((text) => text.includes(`const ${name} = new MultiClient`));
  const { code } = transformSync(block.replaceAll(/^import .*/gm, ''), { loader: 'ts' });
  const [clock, random] = [new VirtualClock(), seededRandom(name)];
  const oneWay = () => (ROUND_TRIP / 2) * (0.8 + 0.2 * random());
  const [exchanges, statuses] = [[], []];
  const carry = ({ href, method, headers, upload }, reply) => {
    const path = new URL(href).pathname;
    const request = { path, method, headers, json: upload && JSON.parse(String(upload.ready.data)) };
    clock.after(oneWay(), () => {
      const sent = { request, at: clock.now(), ...mock(clock.now(), request) };
      exchanges.push(sent);
      clock.after((sent.work ?? 0) + oneWay(), () => reply(sent.status, sent.headers, sent.body));
    });
  };
  let client;
  function MultiClient(options) {
    client = virtualClient(options, clock, carry);
    return client.on('response', ({ response }) => statuses.push(response.status));
  }
  const scope = { MultiClient, OpenAI, process: { env: ENV }, ...given };
  const recipe = runInThisContext(`async ({ ${Object.keys(scope).join()} }) => {${code}}`);

  const real = { now: Date.now, random: Math.random };
  Date.now = () => Date.UTC(2030, 0, 1) + Math.floor(clock.now());
  Math.random = random;
  try {
    const done = recipe(scope).then(() => drive?.(client));
    const [result] = await Promise.all([done, clock.run(3 * 3_600_000)]);
    const refusals = exchanges.filter(({ asks }) => asks !== undefined);
    const tooSoon = refusals.flatMap(({ at, asks, of = () => true }) =>
      exchanges.filter((next) => next.at > at + ROUND_TRIP && next.at < at + asks && of(next.request)),
    );
    expect(tooSoon.length, 'sent during a wait').to.equal(0);
    const served = exchanges.filter(({ status, asks }) => status === 200 && asks === undefined);
    return { result, statuses, exchanges, served, refused: refusals.length, time: served.at(-1).at };
  } finally {
    Date.now = real.now;
    Math.random = real.random;
  }
}

/** So many are served, within so many seconds, with at most so many refusals. */
function expectServed({ served, time, refused }, count, seconds, mostRefusals) {
  expect(served.length, 'served').to.equal(count);
  expect(time / 1000, 'seconds').to.be.at.most(seconds);
  expect(refused, 'refusals').to.be.at.most(mostRefusals);
}

describe('the GitHub recipe, against its mock', () => {
  const issues = (count) => times(count, (id) => `https://api.github.com/repos/a/b${id % 7}/issues/${id}`);

  it('sits out the hourly quota and that for searches, each by itself, and is never refused', async () => {
    const searches = times(70, (page) => `https://api.github.com/search/issues?q=a&page=${page}`);
    const run = await runRecipe('github', github({ core: 300 }), { urls: [...searches, ...issues(400)] });
    expectServed(run, 470, 3620, 0);
    expect(run.served.filter(({ at }) => at < 20_000)).to.have.length(330);
    expect(run.served.filter(({ at }) => at < 130_000)).to.have.length(370);
  });

  for (const namesWait of [false, true]) {
    it(`waits at a secondary limit ${namesWait ? 'with' : 'without'} Retry-After`, async () => {
      const run = await runRecipe('github', github({ namesWait }), { urls: issues(2000) });
      expectServed(run, 2000, 300, 20);
      expect(run.refused).to.be.above(0);
    });
  }
});

describe('the LLM recipes, against their mocks', () => {
  const messagesOf = (tokens) => [{ role: 'user', content: 'word'.repeat(tokens) }];
  const askGpt = (count, tokens, model = 'gpt') =>
    times(count, () => ({
      url: 'https://api.openai.com/v1/chat/completions',
      json: { model, messages: messagesOf(tokens), max_completion_tokens: 200 },
      limitKey: model,
      cost: tokens + 200,
    }));
  const askClaude = (count, tokens, most) =>
    times(count, () => ({
      url: 'https://api.anthropic.com/v1/messages',
      headers: { 'x-api-key': 'b', 'anthropic-version': '2023-06-01' },
      json: { model: 'claude', messages: messagesOf(tokens), max_tokens: most },
      limitKey: 'claude',
      cost: tokens,
    }));
  const run = (name, mock, calls) => runRecipe(name, mock, {}, (client) => client.all(calls));

  // Each could be done in two minutes.
  for (const [limit, name, mock, calls, mostRefusals] of [
    [
      "OpenAI's tokens, for two models",
      'llm',
      openai(),
      [...askGpt(90, 800), ...askGpt(90, 800, 'other')],
      2,
    ],
    ["OpenAI's requests", 'llm', openai({ requests: 60 }), askGpt(180, 10), 2],
    ["Anthropic's requests", 'claude', anthropic(), askClaude(150, 10, 50), 2],
    ["Anthropic's input tokens", 'claude', anthropic(), askClaude(75, 2000, 50), 10],
    ["Anthropic's output tokens", 'claude', anthropic(), askClaude(60, 10, 500), 75],
  ]) {
    it(`keeps to ${limit}`, async () => {
      expectServed(await run(name, mock, calls), calls.length + 1, 150, mostRefusals);
    });
  }

  it("waits out Anthropic's overload", async () => {
    const ran = await run('claude', anthropic({ overload: [4000, 40_000] }), askClaude(100, 10, 50));
    expectServed(ran, 101, 110, 2);
    expect(ran.exchanges.filter(({ status }) => status === 529).length).to.be.within(1, 70);
  });

  it('sends no call again once the credit is spent', async () => {
    const { exchanges, statuses } = await run('llm', openai({ credit: 11 }), askGpt(30, 10));
    expect([exchanges.length, statuses.filter((status) => status === 429).length]).to.deep.equal([31, 20]);
  });
});

describe('the Discord recipe, against its mock', () => {
  const API = 'https://discord.com/api/v10';

  for (const [order, channelOf] of Object.entries({
    'channel by channel': (index) => Math.floor(index / 15),
    'to the channels in turn': (index) => index % 20,
  })) {
    it(`posts 15 messages to each of 20 channels, ${order}`, async () => {
      const urls = times(300, (index) => `${API}/channels/${1000 + channelOf(index)}/messages`);
      expectServed(await runRecipe('discord', discord(), { urls }), 300, 15, 0);
    });
  }

  it('keeps to the global limit', async () => {
    const urls = times(600, (index) => `${API}/webhooks/${1000 + index}/token`);
    expectServed(await runRecipe('discord', discord(), { urls }), 600, 15, 0);
  });
});

describe('the Shopify recipe, against its mock', () => {
  const API = 'https://my-shop.myshopify.com/admin/api/2025-01';
  const url = `${API}/graphql.json`;
  const query = (text) => ({ url, json: { query: text }, limitKey: 'my-shop graphql' });
  const run = (requests) => runRecipe('shopify', shopify(), { url }, (client) => client.all(requests));

  it("keeps to GraphQL's points, and returns no throttled answer", async () => {
    const ran = await run(times(200, () => query('{ products(first: 98) { id } }')));
    expectServed(ran, 201, 110, 50);
    expect(ran.result.filter(({ response }) => response.json().errors)).to.deep.equal([]);
  });

  it("keeps to REST's bucket", async () => {
    expectServed(await run(times(200, (id) => `${API}/products/${id}.json`)), 201, 110, 50);
  });

  it('returns data that only mentions THROTTLED', async () => {
    expectServed(await run([query('THROTTLED')]), 2, 1, 0);
  });
});
