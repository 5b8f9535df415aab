// What the kernel and the features take from Node.js. A build for the web has `platform.web.ts` in this file's place.

export { AsyncResource as AsyncScope } from 'node:async_hooks';
export type { Readable as StreamedBody } from 'node:stream';

/** Bodies that the transport is given unread. Node.js has none. */
export type OpaqueBody = never;

export { AsyncVariable } from './node/primitives/async-variable.js';
export {
  byteLength,
  type Bytes,
  type PlainBytes,
  concatBytes,
  copyBytes,
  EMPTY_BODY,
  encodeText,
  isArrayBuffer,
  LARGEST_BODY,
  viewBytes,
} from './node/primitives/bytes.js';
export { decodeText } from './node/primitives/charset.js';
export { isDebugging, pageUrl, throwUncaught, writeDebugLine } from './node/primitives/process.js';
export { catchUp, currentTimers, now, type Timer, type Timers } from './node/primitives/time.js';
export { afterRealDelay, nextTurn } from './node/primitives/timers.js';
export { loadEventParser, startDigest } from './node/primitives/libraries.js';
