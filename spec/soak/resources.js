import { readdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { getHeapCodeStatistics } from 'node:v8';

// Node.js lists only the timers that hold the process, so all are counted here as they are made.
const timers = new Set();
const { setTimeout, clearTimeout } = globalThis;
globalThis.setTimeout = (callback, ...rest) => {
  const timer = setTimeout((...args) => (timers.delete(timer), callback(...args)), ...rest);
  timers.add(timer);
  return timer;
};
globalThis.clearTimeout = (timer) => (timers.delete(timer), clearTimeout(timer));

/** What the process holds, once closing sockets and garbage have had time to go. */
export async function resources() {
  for (let round = 0; round < 4; round++) await sleep(100, globalThis.gc());
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  const code = getHeapCodeStatistics();
  return {
    heapMiB: Number(((heapUsed + arrayBuffers) / 2 ** 20).toFixed(1)),
    ofWhichCode: Number(
      ((code.code_and_metadata_size + code.bytecode_and_metadata_size) / 2 ** 20).toFixed(1),
    ),
    sockets: process.report.getReport().libuv.filter(({ type }) => type === 'tcp').length,
    timers: timers.size,
    descriptors: readdirSync('/dev/fd').length,
  };
}
