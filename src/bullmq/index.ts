export type { JobData } from './job-data.js';
export { createProcessor, type JobResult, type ProcessorOptions } from './processor.js';
