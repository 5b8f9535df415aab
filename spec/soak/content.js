import { createHash } from 'node:crypto';
import { seededBytes } from '../support/random.js';

const POOL = seededBytes(2 ** 20);

/** The body of resource `id`: mostly small, now and then empty or large. Its editions differ in all but length. */
export function contentOf(id, edition = 0) {
  const size = id % 97 === 0 ? 200_000 : (id * 31) % 3000;
  const start = (id * 7919 + edition * 1009) % (POOL.length - size);
  return POOL.subarray(start, start + size);
}

export const newHash = () => createHash('sha256');
export const hashOf = (bytes) => newHash().update(bytes).digest('hex');
