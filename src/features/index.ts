// The features that a client may do without, on any platform. To remove one, delete its folder and its line.

export { adaptive } from './adaptive/index.js';
export { batches } from './batches/index.js';
export { breaker } from './breaker/index.js';
export { hedge } from './hedge/index.js';
export { interceptors } from './interceptors/index.js';
export { pages } from './pages/index.js';
export { retry } from './retry/index.js';
export { dedupe } from './sharing/index.js';
export { status } from './status/index.js';
export { streams } from './streams/index.js';
export { tokens } from './tokens/index.js';
