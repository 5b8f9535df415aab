// Fetches the URLs on standard input. However many copies run, together they send 40 requests a second to a host.
// It needs the packages ioredis and rate-limiter-flexible.
// Usage: node shared-quota.js redis://localhost:6379 < urls.txt
import { createInterface } from 'node:readline';
import { Redis } from 'ioredis';
import { MultiClient } from 'multiclient';
import { redisLimits } from 'multiclient/redis';

const redis = new Redis(process.argv[2] ?? 'redis://localhost:6379');
redis.on('error', () => {}); // The client reports it, as storeError.
const client = new MultiClient({
  sharedLimits: redisLimits(redis),
  rateLimitPerHost: { requests: 40, interval: 1_000 },
  // Without Redis, each copy takes the whole rate for its own. The server's refusals then slow it, and are sent again.
  adaptive: true,
});
client.on('storeError', ({ error }) => console.error(`going on without Redis: ${String(error)}`));

for await (const { request, response, error } of client.each(createInterface({ input: process.stdin }))) {
  console.log(error ? error.code : response.status, request.url);
}

await client.close();
redis.disconnect();
