// Runs one contender in this process and prints its figures as JSON: measure.js MODULE NAME JOB.
// A contender does its set-up and returns the work, so that loading modules is not timed.
import { monitorEventLoopDelay } from 'node:perf_hooks';

const [module, name, text] = process.argv.slice(2);
const job = JSON.parse(text);
const work = await (await import(`./contenders/${module}.js`))[name](job);
const allocated = job.samplesHeap && (await bytesAllocatedBy(work)) / job.requests;
const delays = job.watchesLoop && monitorEventLoopDelay({ resolution: 1 });

// Not from the start, when code is being compiled and all the connections are opened at once.
if (delays) setTimeout(() => delays.enable(), 500);
const cpuBefore = process.cpuUsage();
const startedAt = performance.now();
const figures = await work();
const seconds = (performance.now() - startedAt) / 1000;
const { user, system } = process.cpuUsage(cpuBefore);

const peak = process.resourceUsage().maxRSS / 1024;
const loop = delays && { delay99: delays.percentile(99) / 1e6, delay: delays.max / 1e6 };
const result = { seconds, cpu: user + system, peak, allocated, ...loop, ...figures };
process.stdout.write(JSON.stringify(result), () => process.exit());

/** In a second run, when the code has been optimised. It counts what has been collected too. */
async function bytesAllocatedBy(task) {
  const session = new (await import('node:inspector/promises')).Session();
  session.connect();
  await task();
  await session.post('HeapProfiler.startSampling', {
    samplingInterval: 4096,
    includeObjectsCollectedByMajorGC: true,
    includeObjectsCollectedByMinorGC: true,
  });
  await task();
  const sizeOf = (node) => node.children.reduce((sum, child) => sum + sizeOf(child), node.selfSize);
  return sizeOf((await session.post('HeapProfiler.stopSampling')).profile.head);
}
