import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import ky from 'ky';
import { MultiClient } from 'multiclient';
import OpenAI from 'openai';
import * as v from 'valibot';
import { z } from 'zod';
import { serve } from './server.cjs';

let reply;
const say = (content) =>
  reply.write(`data: ${JSON.stringify({ choices: [{ index: 0, delta: { content } }] })}\n\n`);
const site = await serve({
  '/user': (response) => response.end('{"id":1,"tags":[2]}'),
  '/chat/completions': (response) => {
    reply = response.writeHead(200, { 'content-type': 'text/event-stream' });
    say('first');
  },
});
const client = new MultiClient({ maxConcurrency: 2 });

await test('ky sends, retries, times out, and gives error bodies', async () => {
  const api = ky.create({ fetch: client.fetch, retry: { limit: 1, delay: () => 1 } });
  assert.equal(await api.post(site.url, { json: { a: 1 } }).text(), 'real{"a":1}');
  await assert.rejects(api.get(`${site.url}/never`, { timeout: 20, retry: 0 }), { name: 'TimeoutError' });
  const outcomes = await Promise.allSettled(
    Array.from({ length: 6 }, () => api.get(`${site.url}/large-error`)),
  );
  assert.deepEqual(
    outcomes.map(({ reason }) => reason.response.status),
    Array(6).fill(500),
  );
  // ky 1 leaves them unread, and ky 2 reads them into `data`.
  const { data, response } = outcomes[0].reason;
  assert.equal((data ?? (await response.text())).length, 2 ** 20);
});

await test("ky's parseJson reads the body", async () => {
  const api = ky.create({ fetch: client.fetch, parseJson: (text) => JSON.parse(text).tags });
  assert.deepEqual(await api.get(`${site.url}/user`).json(), [2]);
  assert.deepEqual(await (await api.get(`${site.url}/user`)).json(), [2]);
});

await test("the openai SDK's fetchOptions carry request options", async () => {
  const openai = new OpenAI({ fetch: client.fetch, baseURL: site.url, apiKey: 'key' });
  const started = once(client, 'start');
  await openai.get('/user', { fetchOptions: { multiclient: { cost: 5, context: 'mine' } } });
  assert.equal((await started)[0].request.context, 'mine');
});

await test('the openai SDK streams, and aborts', async () => {
  const openai = new OpenAI({ fetch: client.fetch, baseURL: site.url, apiKey: 'key' });
  const ask = (options) =>
    openai.chat.completions.create({ model: 'm', messages: [], stream: true }, options);
  const heard = [];
  for await (const { choices } of await ask()) {
    if (heard.push(choices[0].delta.content) === 1) say('second');
    else reply.end('data: [DONE]\n\n');
  }
  assert.deepEqual(heard, ['first', 'second']);

  const controller = new AbortController();
  const stream = await ask({ signal: controller.signal });
  const closed = once(reply, 'close');
  for await (const _chunk of stream) controller.abort();
  await closed;
  await assert.rejects(ask({ signal: controller.signal }), OpenAI.APIUserAbortError);
  await assert.rejects(
    openai.get('/never', { timeout: 20, maxRetries: 0 }),
    OpenAI.APIConnectionTimeoutError,
  );
});

await test('schemas of zod and valibot check a body', async () => {
  const { response } = await client.request(`${site.url}/user`);
  for (const library of [z, v]) {
    assert.deepEqual(response.json(library.object({ id: library.number() })), { id: 1 });
    assert.throws(
      () => response.json(library.object({ tags: library.array(library.string()) })),
      /tags\.0: /,
    );
  }
});

await test('the client then closes', () => client.close());

site.close();
