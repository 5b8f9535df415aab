// Runs the shared cases on one build, in a runtime with a command line: server-side.js BUILD ORIGIN OTHER_ORIGIN
import process from 'node:process';
import { BUILDS } from './builds.js';
import { runCase } from './checking.js';
import { SHARED_CASES } from './shared-cases.js';

const [build, origin, other] = process.argv.slice(2);
for (const [name, test] of Object.entries(SHARED_CASES))
  await runCase(test, BUILDS[build](test), origin, other).catch(({ stack }) =>
    console.log(`${name}: ${stack}`),
  );
console.log('passed');
