// Reading server-sent events and NDJSON as they come.
import { MultiClient } from 'multiclient';
import { listen } from './demo-server.js';

const site = await listen((request, response) => {
  const frame = request.url === '/events' ? ['data: ', '\n\n'] : ['', '\n'];
  if (request.url === '/events') response.setHeader('content-type', 'text/event-stream');
  response.write(frame.join('{"step":1}'));
  setTimeout(() => response.end(frame.join('{"step":2}')), 20);
});
const client = new MultiClient({ baseUrl: site.url, failOnStatus: true });

/**
 * Leaving a loop over these cancels the request, which it would not with node:readline.
 * @param {import('node:stream').Readable} body
 */
async function* linesOf(body) {
  let rest = '';
  for await (const text of body.setEncoding('utf8')) {
    const lines = (rest + text).split(/\r?\n/);
    rest = lines.pop() ?? '';
    yield* lines;
  }
  if (rest) yield rest;
}

const rows = await client.stream('/rows');
for await (const line of linesOf(rows.body)) console.log('row', JSON.parse(line));

for await (const { data } of client.sse('/events')) console.log('event', JSON.parse(data));

site.close();
