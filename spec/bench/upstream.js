// The upstreams of server.js, in a process of their own. It is sent a kind, and later asked how many requests it had.
import { once } from 'node:events';
import { createServer } from 'node:http';

const [{ kind, addresses, downFrom, downUntil, workers, work }] = await once(process, 'message');
const BODY = Buffer.alloc(2048, 'a');
const waiting = [];
let [count, busy] = [0, 0];

function takeNext() {
  if (busy === workers || waiting.length === 0) return;
  const response = waiting.shift();
  busy++;
  setTimeout(() => (busy--, response.end(BODY), takeNext()), work);
}

const healthy = (response) => setTimeout(() => response.end(BODY), 10);
const failing = (response) => response.writeHead(503).end();
const cached = (seconds) => (response) => response.setHeader('cache-control', `max-age=${seconds}`);
const HANDLERS = {
  down: (response) => (Date.now() >= downFrom && Date.now() < downUntil ? failing : healthy)(response),
  hung: (response) => (Date.now() >= downFrom && Date.now() < downUntil) || healthy(response),
  // It does the work of callers who have gone, as most servers do.
  overloaded: (response) => (waiting.push(response), takeNext()),
  replicaFails: (response, index) => (index === 0 ? failing : healthy)(response),
  replicaHangs: (response, index) => index === 0 || healthy(response),
  hot: (response) => (cached(2)(response), setTimeout(() => response.end(BODY), 50)),
  lasting: (response) => cached(3600)(response).end(BODY),
};

let port = 0;
for (const [index, address] of addresses.entries()) {
  const server = createServer((_request, response) => (count++, HANDLERS[kind](response, index)));
  await once(server.listen({ port, host: address, backlog: 4096 }), 'listening');
  port = server.address().port;
}
process.on('message', () => process.send(count)).on('disconnect', () => process.exit());
process.send(port);
