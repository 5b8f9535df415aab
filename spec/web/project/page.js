// What a page or a web worker loads. It runs one case at a time.
import { BROWSER_CASES } from './browser-cases.js';
import { BUILDS } from './builds.js';
import { runCase } from './checking.js';
import { SHARED_CASES } from './shared-cases.js';

globalThis.run = (name, build, origin, other) => {
  const test = { ...SHARED_CASES, ...BROWSER_CASES }[name];
  // The light build does not even know those options.
  if (build === 'lite' && name.includes('only Node.js')) return undefined;
  return runCase(test, BUILDS[build](test), origin, other);
};
