// One worker process of a fleet: bullmq-worker.js REDIS_PORT QUEUE RATE_AS_JSON
import { Worker } from 'bullmq';
import { Redis } from 'ioredis';
import { MultiClient } from 'multiclient';
import { createProcessor } from 'multiclient/bullmq';

const [port, queue, rate] = process.argv.slice(2);
const redis = new Redis(Number(port), '127.0.0.1', { maxRetriesPerRequest: null });
const processor = createProcessor(new MultiClient(), { redis, rateLimitPerHost: JSON.parse(rate) });
const recovery = { lockDuration: 3000, stalledInterval: 1000, maxStalledCount: 5 };
new Worker(queue, processor, { connection: redis, concurrency: 20, ...recovery }).on('ready', () =>
  console.log('ready'),
);
