import type { ResponseHead } from '../../kernel/messages/response.js';
import type { Integrity } from '../integrity/index.js';
import type { OutgoingRequest } from './index.js';

/** Where `beforeSend`'s argument keeps its controls. Registered, because each entry point is bundled apart. */
export const CONTROLS = Symbol.for('multiclient.controls');

/** What this package's own hooks can do with an exchange, beyond the public interface. */
export interface ExchangeControls {
  /** Sends it through this Unix socket, whatever its origin. */
  useSocket(path: string): void;
  /** Tells `saveTo` the name that its file will get, which decides whether a packed body is unpacked. */
  nameFileBy(nameOf: (head: ResponseHead) => string): void;
  /** Has `saveTo` check its file as for `integrity`, but with any algorithm, such as `md5`, which that option refuses. */
  checkFileBy(integrity: Integrity): void;
}

export function controlsOf(outgoing: OutgoingRequest): ExchangeControls {
  return (outgoing as OutgoingRequest & Record<typeof CONTROLS, ExchangeControls>)[CONTROLS];
}
