// What a page or a web worker loads. It runs one case at a time.
import { MultiClient } from 'multiclient';
import { BROWSER_CASES } from './browser-cases.js';
import { runCase } from './checking.js';
import { SHARED_CASES } from './shared-cases.js';

globalThis.run = (name, origin, other) =>
  runCase({ ...SHARED_CASES, ...BROWSER_CASES }[name], MultiClient, origin, other);
