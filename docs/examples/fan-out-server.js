// An event-driven server: each call fans out to a backend, and is cancelled if its caller hangs up.
import { MultiClient, requestOnce } from 'multiclient';
import { listen } from './demo-server.js';

/** @typedef {{ reply: import('node:http').ServerResponse, waiting: number, total: number }} Call */

const backend = await listen();
/** @type {MultiClient<Call>} */
const client = new MultiClient({ baseUrl: backend.url, timeout: 5000, failOnStatus: true });

client.on('response', ({ request: { context: call }, response }) => {
  call.total += /** @type {{ price: number }} */ (response.json()).price;
  if (--call.waiting === 0) call.reply.end(`total ${call.total}`);
});
client.on('error', ({ request: { context: call }, code }) => {
  if (!call.reply.headersSent) call.reply.writeHead(502).end(code);
});
client.on('cancel', ({ request }) => console.log('cancelled', String(request.url)));

const front = await listen((incoming, reply) => {
  const paths = incoming.url === '/quick' ? ['/item/1', '/item/2', '/item/3'] : ['/never/1', '/never/2'];
  const context = { reply, waiting: paths.length, total: 0 };
  const handles = paths.map((path) => client.get(path, { context }));
  // `close` also comes after a reply, and cancelling a request that has ended does nothing.
  reply.on('close', () => handles.forEach((handle) => handle.cancel()));
});

// Two callers: one waits for its answer, and one gives up.
console.log((await requestOnce(`${front.url}/quick`)).response?.text());
const impatient = new AbortController();
client.once('start', () => impatient.abort());
await requestOnce(`${front.url}/slow`, { signal: impatient.signal });

await client.close();
front.close();
backend.close();
