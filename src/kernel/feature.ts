import type { ResponseStream, StreamOwner } from '../features/streams/response-stream.js';
import type { Upload } from './body/upload.js';
import type { BodyTarget, Decoding } from './body/writer.js';
import type { Call, Services } from './chain/call.js';
import type { ChainEntry, Outgoing, Send } from './chain/link.js';
import type { ResponseHead } from './messages/response.js';
import type { ClientSettings } from './options/client-settings.js';
import type { OptionTable } from './options/readers.js';
import type { Settings } from './options/settings.js';
import type { Clock } from './scheduling/clock.js';

/** What a platform adds to the core: its own options, kinds of body and links. */
export interface Backend {
  readonly options: OptionTable;
  /** The settings that are dropped when `baseUrl` moves to another origin. */
  readonly originBound: readonly (keyof Settings)[];
  /** Throws a TypeError if options cannot be honoured together, since dropping one of them would be unsafe. */
  check(settings: Settings, base: Settings, isBatch?: boolean): void;
  /** Undefined for a kind of `body` that it does not know. */
  streamedUpload(body: unknown): Upload | undefined;
  readonly acceptEncoding: string | undefined;
  /** How to undo a response's content codings, but for `kept`. Undefined if there are none. */
  decodingOf(head: ResponseHead, settings: Settings, kept?: string): Decoding | undefined;
  /** Where the platform's options send the response's body. */
  targetOf(request: Outgoing): BodyTarget | undefined;
  /** Closes the stream among those options, when its request has failed. */
  releaseSink(options: object, error: Error | undefined): void;
  /** By what way a request reaches its server, as far as that may tell callers apart. */
  wayOf(request: Outgoing, call: Call): unknown[];
  /** Whose the program says that it is. Empty if it has no say, and undefined if it cannot tell. */
  partitionOf(request: Outgoing, call: Call): string | undefined;
  jarOf(request: Outgoing): object | undefined;
  /** The cookies that would be added to the request now, if the platform keeps any for it. */
  cookiesOf(request: Outgoing): Promise<string> | undefined;
  /** The body of `client.stream` and `client.fetch`. */
  openStream(owner: StreamOwner): ResponseStream;
  readonly links: Partial<Record<'restartDownload' | 'resumeDownload' | 'cookies', ChainEntry>>;
}

/** Carries a client's exchanges. */
export interface Transport {
  readonly send: Send;
  /** The client has a new request, or is about to close. `isBusy` tells whether it still has any. */
  wake?(isBusy: () => boolean): void;
  /** The client is being destroyed, so `close` is not to wait for a server. */
  hurry?(): void;
  close(): Promise<void>;
}

/** What a platform makes a client from. */
export interface ClientParts {
  readonly settings: ClientSettings;
  readonly defaults: Settings;
  readonly transport: Transport;
  /** Makes the link that answers from the client's cache. */
  readonly cache?: (services: Services) => ChainEntry;
  /** Tests give a virtual one. */
  readonly clock?: Clock;
}
