// Compiled and never run.
import { once } from 'node:events';
import { MultiClient, type Result } from 'multiclient';
import { sendThrough } from 'multiclient/testing';
import OpenAI from 'openai';
import { MockAgent } from 'undici8';

interface Credentials {
  authorization: string;
}
declare const headers: Credentials;

const client = new MultiClient<{ id: number }>({ dispatcher: new MockAgent(), headers });
export const promise: Promise<Result<{ id: number }>> = client.request('/', { headers });
export const openai = new OpenAI({ fetch: client.fetch });
await once(client, 'idle');
sendThrough(new MockAgent());
