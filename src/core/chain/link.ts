import type { Bytes } from '../../platform.js';
import type { ReceivedResponse } from '../messages/response.js';
import type { ClientSettings } from '../options/client-settings.js';
import type { Settings } from '../options/settings.js';
import type { Call } from './call.js';
import type { Outgoing } from './outgoing.js';
import type { Slot } from './slot.js';

/** Sends a request, and resolves at the response's head. It rejects with a `Failure`. A transport is a `Send`. */
export type Send = (request: Outgoing, call: Call) => Promise<Incoming>;

/** One step of the chain. It may change the request, call `next` any number of times, or answer by itself. */
export type Link = (request: Outgoing, next: Send, call: Call) => Promise<Incoming>;

/** A link, and the test of whether a request's settings need it. */
export type ChainEntry = readonly [
  link: Link,
  isNeeded: (settings: Settings, client: ClientSettings) => unknown,
];

/** A response whose head has arrived. Whoever holds it must return it, read it or discard it. */
export interface Incoming {
  /** The request as it was sent. */
  readonly request: Outgoing;
  readonly response: ReceivedResponse;
  /** The slot that its exchange holds. */
  readonly slot: Slot;
  /**
   * Writes the body to the call's target, or else to `response.body`. `head` stands in for the response.
   * A retry may end in another one.
   */
  read(head?: ReceivedResponse): Promise<ReceivedResponse>;
  /** Whether its exchange is over, well or not. The body may still be unread. */
  readonly hasEnded: boolean;
  /** Whether `peek()` has given all of the body. */
  readonly isInMemory: boolean;
  /** The start of the decoded body. `read()` still gets every byte. */
  peek(): Promise<Bytes>;
  /** Drops the body without waiting for it. */
  discard(): void;
}
