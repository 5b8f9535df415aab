// Answers a file of prompts, one a line, through the openai SDK, within a quota of requests and of tokens.
// Usage: OPENAI_API_KEY=... node llm-batch.js prompts.txt > answers.ndjson
import { readFileSync } from 'node:fs';
import { MultiClient } from 'multiclient';
import { showProgress } from 'multiclient/progress';
import OpenAI from 'openai';

const { REQUESTS = 500, TOKENS = 200_000, INTERVAL = 60_000, MAX_TOKENS = 1_000 } = process.env;
const client = new MultiClient({
  adaptive: true,
  rateLimitPerHost: { requests: Number(REQUESTS), cost: Number(TOKENS), interval: Number(INTERVAL) },
  retry: { limit: 5, methods: ['POST'] },
  timeout: 120_000,
});
// The SDK's timeout also runs while a call waits in the client's queue.
const openai = new OpenAI({ fetch: client.fetch, maxRetries: 0, timeout: 24 * 3_600_000 });

/** @param {string} prompt @param {boolean} isStreamed */
async function ask(prompt, isStreamed) {
  const messages = [{ role: /** @type {const} */ ('user'), content: prompt }];
  const body = { model: 'gpt-4o-mini', messages, max_completion_tokens: Number(MAX_TOKENS) };
  const cost = Math.ceil(prompt.length / 4) + body.max_completion_tokens;
  const options = { fetchOptions: { multiclient: { cost } } };
  if (!isStreamed) {
    const { data, response } = await openai.chat.completions.create(body, options).withResponse();
    if (data.usage) client.settleCost(response, data.usage.total_tokens);
    return data.choices[0]?.message.content;
  }
  const { data, response } = await openai.chat.completions
    .create({ ...body, stream: true, stream_options: { include_usage: true } }, options)
    .withResponse();
  let answer = '';
  for await (const { choices, usage } of data) {
    answer += choices[0]?.delta.content ?? '';
    if (usage) client.settleCost(response, usage.total_tokens);
  }
  return answer;
}

const prompts = readFileSync(process.argv[2] ?? 0, 'utf8')
  .split('\n')
  .filter(Boolean);
const endProgress = showProgress(client, { total: prompts.length });
await Promise.all(
  prompts.map(async (prompt, index) => {
    const result = await ask(prompt, index % 4 === 0).then(
      (answer) => ({ answer }),
      (error) => ({ error: String(error) }),
    );
    if ('error' in result) process.exitCode = 1;
    console.log(JSON.stringify({ prompt, ...result }));
  }),
);
endProgress();
await client.close();
