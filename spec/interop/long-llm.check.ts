import { expect } from 'chai';
import { copyFileSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ROOT, startNode, tempFolder } from '../support/child.js';
import { times } from '../support/client.js';
import { bodyOf, serve } from '../support/servers.js';
import { install, linesOf, PROJECT, reportPace } from './long-project.js';

const LATENCY = 50;
const answerTo = (prompt) => `the answer to ${prompt}`;
/** 100 on average. */
const tokensOf = (prompt) => 80 + 10 * (Number(/\d+/.exec(prompt)?.[0] ?? 0) % 5);

/**
 * Chat completions, with a bucket of requests and one of tokens that each refill in `interval`. A call takes the tokens
 * that it really uses. Every `failEvery`th call, from the first, gets a 500 and takes none.
 */
async function serveModel({ requests, tokens, interval }, failEvery = 70) {
  const sizes = { requests, tokens };
  const left = { ...sizes };
  const seen = { calls: 0, refused: 0, failed: 0, streamed: 0, first: 0, last: 0 };
  let filledAt = 0;
  const { url } = await serve(async (request, response) => {
    const { messages, stream } = JSON.parse(String(await bodyOf(request)));
    const prompt = messages[0].content;
    const needs = { requests: 1, tokens: tokensOf(prompt) };
    const now = performance.now();
    seen.first ||= now;
    const names = Object.keys(sizes);
    const timeFor = (name, amount) => Math.ceil(((amount - left[name]) * interval) / sizes[name]);
    for (const name of names)
      left[name] = Math.min(sizes[name], left[name] + ((now - filledAt) * sizes[name]) / interval);
    filledAt = now;
    const wait = Math.max(...names.map((name) => timeFor(name, needs[name])));
    const status = wait > 0 ? 429 : seen.calls++ % failEvery === 0 ? 500 : 200;
    for (const name of names) {
      if (status === 200) left[name] -= needs[name];
      response.setHeader(`x-ratelimit-limit-${name}`, sizes[name]);
      response.setHeader(`x-ratelimit-remaining-${name}`, Math.floor(left[name]));
      response.setHeader(`x-ratelimit-reset-${name}`, `${timeFor(name, sizes[name])}ms`);
    }
    const json = (body) =>
      response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
    if (status === 429) response.setHeader('retry-after-ms', wait);
    if (status !== 200) {
      seen[status === 429 ? 'refused' : 'failed']++;
      return json({ error: { code: status === 429 ? 'rate_limit_exceeded' : 'server_error' } });
    }

    const usage = { total_tokens: needs.tokens };
    if (stream) {
      seen.streamed++;
      const send = (data) => response.write(`data: ${JSON.stringify(data)}\n\n`);
      response.writeHead(200, { 'content-type': 'text/event-stream' });
      for (const content of answerTo(prompt).split(/(?= )/)) send({ choices: [{ delta: { content } }] });
      await sleep(LATENCY);
      send({ choices: [], usage });
      response.end('data: [DONE]\n\n');
    } else {
      await sleep(LATENCY);
      json({ choices: [{ message: { content: answerTo(prompt) } }], usage });
    }
    seen.last = performance.now();
  });
  return { seen, env: { OPENAI_BASE_URL: url, OPENAI_API_KEY: 'test' } };
}

/** A user's project, with the example and the pacing page's recipe. */
function newProject() {
  const cwd = tempFolder();
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(ROOT, join(cwd, 'node_modules/multiclient'));
  symlinkSync(join(ROOT, 'node_modules/@types'), join(cwd, 'node_modules/@types'));
  symlinkSync(join(PROJECT, 'node_modules/openai'), join(cwd, 'node_modules/openai'));
  writeFileSync(join(cwd, 'package.json'), '{ "type": "module" }');
  copyFileSync(join(ROOT, 'docs/examples/llm-batch.js'), join(cwd, 'llm-batch.js'));
  const page = readFileSync(join(ROOT, 'docs/pacing.md'), 'utf8');
  writeFileSync(join(cwd, 'recipe.js'), /^## An LLM API\s+```ts\n(.*?)^```/ms.exec(page)![1]);
  return cwd;
}

describe('llm-batch.js, with the openai SDK', () => {
  before(install);

  async function runBatch(name, count, limits, maxTokens) {
    const { requests, tokens, interval } = limits;
    const { seen, env } = await serveModel(limits);
    const cwd = newProject();
    const prompts = times(count, (index) => `prompt ${index}`);
    writeFileSync(join(cwd, 'prompts.txt'), prompts.join('\n'));
    const { code, stdout, stderr } = await startNode(['llm-batch.js', 'prompts.txt'], {
      cwd,
      env: { ...env, REQUESTS: requests, TOKENS: tokens, INTERVAL: interval, MAX_TOKENS: maxTokens },
    }).ended;
    expect(code, stderr).to.equal(0);
    expect(linesOf(stdout)).to.have.members(
      prompts.map((prompt) => JSON.stringify({ prompt, answer: answerTo(prompt) })),
    );
    expect([seen.streamed, seen.calls - seen.failed, seen.failed > 1]).to.deep.equal([
      count / 4,
      count,
      true,
    ]);
    // The buckets are full at the start.
    const best = (Math.max(count / requests, (100 * count) / tokens) - 1) * interval + LATENCY;
    const took = seen.last - seen.first;
    return { took, pace: reportPace(`${name}, ${seen.failed} 500s, ${seen.refused} 429s`, took, best) };
  }

  it('loses nothing, and keeps near the pace that the tokens allow', async () => {
    const { pace } = await runBatch('by tokens', 300, { requests: 100, tokens: 5000, interval: 2000 }, 250);
    expect(pace).to.be.at.least(0.7);
  });

  it('loses nothing, and keeps near the pace that the requests allow', async () => {
    const { pace } = await runBatch(
      'by requests',
      200,
      { requests: 40, tokens: 20_000, interval: 2000 },
      250,
    );
    expect(pace).to.be.at.least(0.7);
  });

  it('makes 200 calls whose estimates are far too high within 12 s', async () => {
    // Fourteen estimates fit in an interval, so unsettled they would take 56 s.
    const { took } = await runBatch(
      'high estimates',
      200,
      { requests: 200, tokens: 10_000, interval: 4000 },
      700,
    );
    expect(took).to.be.below(12_000);
  });

  it("the pacing page's recipe outlives a 500", async () => {
    const { seen, env } = await serveModel({ requests: 500, tokens: 200_000, interval: 60_000 });
    const { code, stderr } = await startNode(['recipe.js'], { cwd: newProject(), env }).ended;
    expect([code, seen.failed, seen.calls], stderr).to.deep.equal([0, 1, 2]);
  });

  it("it and the recipe fit the SDK's types", async () => {
    const flags =
      '--noEmit --strict --checkJs --skipLibCheck --module nodenext --target esnext --lib esnext --types node';
    const tsc = [join(ROOT, 'node_modules/typescript/bin/tsc'), ...flags.split(' ')];
    const { code, stdout } = await startNode([...tsc, 'llm-batch.js', 'recipe.js'], { cwd: newProject() })
      .ended;
    expect(code, stdout).to.equal(0);
  });
});
