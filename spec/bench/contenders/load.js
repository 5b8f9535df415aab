export const TIMEOUT = 30_000;

/** The URL of request number `index`. Each is a string of its own, as in a real job. */
export function urlOf({ url }, index) {
  return `${url}?${index}`;
}

export function* urlsOf(job) {
  for (let index = 0; index < job.requests; index++) yield urlOf(job, index);
}

/** As many loops as there may be requests at once. `fetchOne` resolves to a body's size. */
export async function inLoops(job, fetchOne) {
  const urls = urlsOf(job);
  let bytes = 0;
  const loop = async () => {
    for (const url of urls) {
      const size = await fetchOne(url);
      bytes += size;
    }
  };
  await Promise.all(Array.from({ length: job.concurrency }, loop));
  return { bytes };
}

/** Submits every request at once, and leaves the limit to `fetchOne`. */
export async function allAtOnce(job, fetchOne) {
  const sizes = await Promise.all(Array.from(urlsOf(job), fetchOne));
  return { bytes: sizes.reduce((sum, size) => sum + size, 0) };
}

/** The heap that `enqueue` leaves in use per request, its URL included. */
export function heapPerRequest(job, enqueue) {
  globalThis.gc();
  const before = process.memoryUsage().heapUsed;
  for (const url of urlsOf(job)) enqueue(url);
  globalThis.gc();
  return { heap: (process.memoryUsage().heapUsed - before) / job.requests };
}
