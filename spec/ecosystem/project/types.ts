// Compiled and never run.
import { once } from 'node:events';
import { MultiClient, type Result } from 'multiclient';
import { sendThrough } from 'multiclient/testing';
import OpenAI from 'openai';
import { MockAgent } from 'undici8';
import * as v from 'valibot';
import { z } from 'zod';

interface Credentials {
  authorization: string;
}
declare const headers: Credentials;

const client = new MultiClient<{ id: number }>({ dispatcher: new MockAgent(), headers });
export const promise: Promise<Result<{ id: number }>> = client.request('/', { headers });
export const openai = new OpenAI({ fetch: client.fetch });
void openai.chat.completions.create(
  { model: 'm', messages: [] },
  { fetchOptions: { multiclient: { cost: 5 } } },
);
export const costly = new OpenAI({ fetch: client.fetch, fetchOptions: { multiclient: { cost: 5 } } });
await once(client, 'idle');
sendThrough(new MockAgent());

const { response } = await client.extend({ baseUrl: 'http://127.0.0.1' }).request('user');
export const id: number = response.json(z.object({ id: z.number() })).id;
export const length: number = response.json(
  v.pipe(
    v.string(),
    v.transform((text) => text.length),
  ),
);
// @ts-expect-error: the schema says otherwise
export const text: string = response.json(z.number());
