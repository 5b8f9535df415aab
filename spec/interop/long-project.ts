import { createRequire } from 'node:module';
import { join } from 'node:path';
import { run } from '../support/package.js';

export const PROJECT = join(import.meta.dirname, 'long');
export const load = createRequire(join(PROJECT, 'package.json'));

let installed;
export const install = () => (installed ??= run(PROJECT, 'npm', 'ci', '--prefer-offline', '--no-audit'));

export const linesOf = (text) => text.split('\n').filter(Boolean);

/** Prints how a run compares with the fastest that its limit allows, and returns that share. */
export function reportPace(name, took, best) {
  const seconds = (time) => `${(time / 1000).toFixed(1)} s`;
  console.log(`\n  ${name}: ${seconds(took)}, best ${seconds(best)}, pace ${(best / took).toFixed(2)}`);
  return best / took;
}
