// A server that asks three services for each page, with a deadline, metrics and a graceful shutdown.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { MultiClient } from 'multiclient';
import { Gauge, Histogram, register } from 'prom-client';

const { USERS_URL, ORDERS_URL, OFFERS_URL, PORT = '8080' } = process.env;

const client = new MultiClient({
  maxConcurrency: 300,
  maxConcurrencyPerHost: 100, // One slow service cannot take all the slots,
  maxQueuedPerHost: 500, // nor all the memory.
  timeout: 400,
  retry: { limit: 1, delay: 20 },
  breaker: true,
  balance: true,
  failOnStatus: true,
});
const users = client.extend({ baseUrl: USERS_URL, dedupe: true });
const orders = client.extend({ baseUrl: ORDERS_URL });
const offers = client.extend({ baseUrl: OFFERS_URL, cache: true });

const seconds = new Histogram({
  name: 'upstream_seconds',
  help: 'Upstream requests, with their wait in the queue',
  labelNames: ['origin', 'outcome', 'source'],
});
const circuits = new Gauge({
  name: 'upstream_circuit_open',
  help: '1 while it is open',
  labelNames: ['key'],
});
const queued = new Gauge({ name: 'upstream_queued', help: 'Requests that wait' });

/** @param {import('multiclient').Stats} stats @param {string | number} outcome */
function observe({ origin, queueTime, totalTime }, outcome, source = 'none') {
  seconds.observe({ origin, outcome, source }, (queueTime + totalTime) / 1000);
}
client.on('response', ({ response, stats }) => observe(stats, response.status, response.source));
client.on('error', ({ code, stats }) => observe(stats, code));
client.on('circuit', ({ key, state }) => circuits.set({ key }, Number(state === 'open')));

/** @param {string} id @param {AbortSignal} signal */
async function pageOf(id, signal) {
  const deadline = performance.now() + 1000;
  /** @param {import('multiclient').Requester} service @param {string} path */
  const ask = async (service, path) => {
    const totalTimeout = Math.max(deadline - performance.now(), 1); // 0 would mean no limit.
    return service.get(path, { query: { id }, totalTimeout, signal }).json();
  };
  const user = await ask(users, 'user');
  // The page can do without its offers.
  const [ordered, offered] = await Promise.all([
    ask(orders, 'orders'),
    ask(offers, 'offers').catch(() => []),
  ]);
  return { user, orders: ordered, offers: offered };
}

const server = createServer(async (incoming, reply) => {
  if (incoming.url === '/metrics') {
    queued.set(client.counts.queued);
    return void reply.writeHead(200, { 'content-type': register.contentType }).end(await register.metrics());
  }
  const gone = new AbortController();
  reply.on('close', () => gone.abort());
  try {
    const page = await pageOf(String(incoming.url).slice(1), gone.signal);
    reply.writeHead(200, { 'content-type': 'application/json' }).end(JSON.stringify(page));
  } catch (error) {
    const { code } = /** @type {import('multiclient').RequestError} */ (error);
    reply.writeHead(String(code).endsWith('TIMEOUT') ? 504 : 503).end(code);
  }
});
server.listen(Number(PORT), '127.0.0.1', () => console.log('listening'));

await once(process, 'SIGTERM');
// The server closes first, because the pages that it is still making need the client.
const sweep = setInterval(() => server.closeIdleConnections(), 100);
await once(server.close(), 'close');
clearInterval(sweep);
await client.close({ timeout: 5000 });
