import type { HttpResponse, ResponseHead } from '../../kernel/messages/response.js';
import type { Integrity } from '../integrity/index.js';
import type { OutgoingRequest } from './index.js';

/** Where `beforeSend`'s argument keeps its controls. Registered, because each entry point is bundled apart. */
export const CONTROLS = Symbol.for('multiclient.controls');

/** What this package's own hooks can do with an exchange, beyond the public interface. */
export interface ExchangeControls {
  /** Waits without a slot and outside the timeout, as for a limit of the client's own. */
  waitOutside(wait: Promise<void>): Promise<void>;
  /** Sends it through this Unix socket, whatever its origin. */
  useSocket(path: string): void;
  /** Tells `saveTo` the name that its file will get, which decides whether a packed body is unpacked. */
  nameFileBy(nameOf: (head: ResponseHead) => string): void;
  /** Has `saveTo` check its file as for `integrity`, but with any algorithm, such as `md5`, which that option refuses. */
  checkFileBy(integrity: Integrity): void;
  /** Lets no other exchange of its request race with it. */
  sendAlone(): void;
  /** Hears the response, also if it is one that the caller never sees. */
  onHead(listener: (head: HttpResponse) => void): void;
}

export function controlsOf(outgoing: OutgoingRequest): ExchangeControls {
  return (outgoing as OutgoingRequest & Record<typeof CONTROLS, ExchangeControls>)[CONTROLS];
}
