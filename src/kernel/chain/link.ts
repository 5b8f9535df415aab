import type { Bytes } from '../../platform.js';
import type { Payload, Upload } from '../body/upload.js';
import { type HeaderMap, IDEMPOTENT_METHODS, type Spellings } from '../messages/headers.js';
import { NO_HISTORY, type ReceivedResponse, type ResponseHead } from '../messages/response.js';
import { hostOf } from '../messages/url.js';
import { methodOf, type ParsedRequest } from '../options/request.js';
import type { Settings } from '../options/settings.js';
import type { Call } from './call.js';
import type { Slot } from './slot.js';

/** Sends a request, and resolves at the response's head. It rejects with a `Failure`. A transport is a `Send`. */
export type Send = (request: Outgoing, call: Call) => Promise<Incoming>;

/** One step of the chain. It may change the request, call `next` any number of times, or answer by itself. */
export type Link = (request: Outgoing, next: Send, call: Call) => Promise<Incoming>;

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
  /** Takes in more of an unread body, so that its connection comes free. `onChunk` may throw a `Failure`, or give false to stop. */
  readAhead(onChunk: (size: number) => boolean): void;
  /** Drops the body without waiting for it. */
  discard(): void;
}

/** A request as it goes down the chain. A link that changes it passes on a copy. Features add optional fields. */
export interface Outgoing {
  readonly settings: Settings;
  readonly href: string;
  readonly method: string;
  readonly headers: HeaderMap;
  readonly spellings: Spellings | undefined;
  readonly upload: Upload | undefined;
  /** The redirects that led here. */
  readonly history: readonly ResponseHead[];
  /** Whether it is still at the request's own origin, or has only stepped up to https there. */
  readonly trusted: boolean;
  /** A connection has lost it, so it takes no idle one. */
  readonly fresh: boolean;
  /** The upload's data, once it has been opened for this exchange. */
  readonly payload: Payload | undefined;
  /** It takes a slot at once, past all limits. */
  readonly isUrgent?: boolean;
  /** Is shown each response's head, and may ask for its body as it comes off the wire. */
  readonly tap?: (head: ResponseHead) => BodyTap | undefined;
}

export interface BodyTap {
  add(chunk: Bytes): void;
  /** It has had all of the body. */
  end(): void;
}

export function firstRequest({ href, settings }: ParsedRequest): Outgoing {
  const { auth, headers, spellings, upload } = settings;
  return {
    settings,
    href,
    method: methodOf(settings),
    headers: typeof auth === 'string' ? { authorization: auth, ...headers } : headers,
    spellings,
    upload,
    history: NO_HISTORY,
    trusted: true,
    fresh: false,
    payload: undefined,
  };
}

/** Whether sending it twice is both harmless and possible. */
export function isResendable({ method, upload }: Outgoing): boolean {
  return IDEMPOTENT_METHODS.has(method) && upload?.replayable !== false;
}

/** What the per-host limits count a request under. After a redirect to another origin, that is the new host. */
export function limitKeyOf({ href, settings, trusted }: ParsedRequest & { trusted?: boolean }): string {
  return (trusted === false ? undefined : settings.limitKey) ?? hostOf(href);
}
