// The same handlers, called in process and over HTTP.
import { Api, apiListener } from 'multiclient/api';
import { listen } from './demo-server.js';

const handlers = {
  /** @param {{ a: number, b: number }} terms */
  add: ({ a, b }) => a + b,
  fail() {
    throw new Error('out of stock');
  },
};

const server = await listen(apiListener(handlers, { token: 'example' }));
/** @type {Api<typeof handlers>} */
const remote = new Api({ serverUrl: server.url, token: 'example' });

for (const api of [new Api({ handlers }), remote]) {
  console.log(await api.send('add', { a: 1, b: 2 }));
  const queue = api.queue();
  queue.add('fail');
  for await (const { name, error } of queue) console.log(name, error?.code, error?.message);
}

server.close();
