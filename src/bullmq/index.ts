export type { RedisLike } from '../redis/gate.js';
export type { JobData } from './job-data.js';
export { createProcessor, type JobLike, type JobResult, type ProcessorOptions } from './processor.js';
