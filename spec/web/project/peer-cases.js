// What a client does with other people's libraries. `origin` is served by peer-site.js.
import ky from 'ky';
import OpenAI from 'openai';
import { BUILDS } from './builds.js';
import { runCase, same, until } from './checking.js';

const CHUNKS = [{ role: 'assistant' }, { content: 'é😀' }, { content: '\n\ndata: 中' }].map((delta) => ({
  object: 'chat.completion.chunk',
  choices: [{ index: 0, delta }],
}));
const COMPLETION = `: keep-alive\n\n${CHUNKS.map((chunk) => `data: ${JSON.stringify(chunk)}\n\n`).join('')}data: [DONE]\n\n`;
const DELTAS = ['é', '😀'].map((delta) => ({ type: 'response.output_text.delta', delta }));
const RESPONSE = DELTAS.map((each) => `event: ${each.type}\ndata: ${JSON.stringify(each)}\n\n`).join('');

async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

const newSdk = (options) => new OpenAI({ apiKey: 'key', dangerouslyAllowBrowser: true, ...options });
const valuesOf = (events) => events.flatMap(({ data }) => (data === '[DONE]' ? [] : [JSON.parse(data)]));

/** A `fetch` whose response is `bytes`, in two pieces. */
const splitAt = (bytes, at) => async () =>
  new Response(
    new ReadableStream({
      start(controller) {
        for (const piece of [bytes.slice(0, at), bytes.slice(at)]) controller.enqueue(piece);
        controller.close();
      },
    }),
    { headers: { 'content-type': 'text/event-stream' } },
  );

const PEER_CASES = {
  async 'reads the events that the openai SDK reads, wherever they are split'({ newClient, origin }) {
    const client = newClient();
    for (const [api, text, values, names] of [
      [(sdk) => sdk.chat.completions, COMPLETION, CHUNKS, Array(4).fill('message')],
      [(sdk) => sdk.responses, RESPONSE, DELTAS, DELTAS.map(({ type }) => type)],
    ]) {
      for (const newline of ['\n', '\r\n', '\r']) {
        const bytes = new TextEncoder().encode(text.replaceAll('\n', newline));
        for (let at = 1; at < bytes.length; at++) {
          const fetch = splitAt(bytes, at);
          const theirs = await collect(
            await api(newSdk({ baseURL: origin, fetch })).create({ stream: true }),
          );
          const ours = await collect(client.sse(origin, { json: { stream: true }, fetch }));
          same([at, valuesOf(ours), theirs, ours.map(({ event }) => event)], [at, values, values, names]);
        }
      }
    }
  },

  async 'reads a completion that arrives a byte at a time, by sse and under the SDK'({ newClient, origin }) {
    const client = newClient();
    const json = { messages: [{ role: 'user', content: COMPLETION }], stream: true };
    const read = await Promise.all([
      collect(client.sse(`${origin}/chat/completions`, { json })).then(valuesOf),
      newSdk({ baseURL: origin, fetch: client.fetch }).chat.completions.create(json).then(collect),
    ]);
    same(read, [CHUNKS, CHUNKS]);
  },

  async "resumes better-sse's session after a cut, and ends it at a break"({ newClient, origin }) {
    const client = newClient({ retry: { delay: 0 } });
    const events = [];
    for await (const { event, data, id } of client.sse(`${origin}/session`))
      if (events.push([event, JSON.parse(data), id]) === 3) break;
    same(events, [
      ['message', 'é😀\nsecond line', '1'],
      ['tick', { price: 7 }, '2'],
      ['resumed', { after: '2' }, '3'],
    ]);
    await until(async () => (await client.get(`${origin}/sessions`).json()) === 0);
  },

  async "is the fetch under ky's parseJson"({ newClient, at }) {
    const api = ky.create({
      fetch: newClient().fetch,
      parseJson: (text) => ({ parsed: JSON.parse(text).method }),
    });
    const response = await api.get(at('echo'));
    same([await response.json(), await api.get(at('echo')).json()], [{ parsed: 'GET' }, { parsed: 'GET' }]);
  },
};

/** Returns how many have passed. */
export async function runPeerCases(build, origin) {
  const cases = Object.entries(PEER_CASES);
  for (const [name, test] of cases) {
    await runCase(test, BUILDS[build](test), origin).catch((cause) => {
      throw new Error(`${name}: ${cause.message}`, { cause });
    });
  }
  return cases.length;
}
