import type { Upload } from './body/upload.js';
import type { Decoding } from './body/writer.js';
import type { Link, Outgoing, Send } from './chain/link.js';
import type { RequestHandle } from './handle.js';
import type { Kernel } from './kernel.js';
import type { ResponseHead } from './messages/response.js';
import type { Options } from './options/layers.js';
import type { Reader } from './options/readers.js';
import type { Settings } from './options/settings.js';
import type { Scope } from './requester.js';
import type { Clock } from './scheduling/clock.js';
import type { Gate, Lane } from './scheduling/lane.js';
import type { KeyLimits } from './types/client-options.js';

// All that a feature and a platform can do to the kernel.

/**
 * The places in the chain, from the caller to the wire. The kernel's own links stand at `redirect`, `admission`,
 * `start` and `body`. Before `admission` a request holds no slot, and after it a link runs once for each exchange.
 */
export const STAGES = [
  'request',
  'identify',
  'attempt',
  'redirect',
  'cache',
  'merge',
  'restart',
  'authorize',
  'pace',
  'guard',
  'admission',
  'permit',
  'start',
  'admitted',
  'resend',
  'race',
  'range',
  'body',
  'credentials',
  'sign',
] as const;

/** A link, its place, and the test of whether a request needs it. Without a test, every request does. */
export type ChainEntry = readonly [
  stage: (typeof STAGES)[number],
  link: Link,
  isNeeded?: (settings: Settings) => unknown,
];

/** The options that a feature reads, by where they may be given. */
export interface OptionReaders {
  /** `install` reads these. */
  readonly client?: readonly string[];
  /** Those of a request that may also be defaults. */
  readonly shared?: Readonly<Record<string, Reader>>;
  readonly request?: Readonly<Record<string, Reader>>;
  /** Throws a TypeError if options cannot be honoured together, since dropping one of them would be unsafe. */
  readonly check?: (settings: Settings, base: Settings, isBatch: boolean) => void;
}

/** One capability of a client. Only this package makes them: extend a client with interceptors. */
export interface Feature<Name extends string = string> {
  readonly name: Name;
  /** @internal */
  readonly options?: OptionReaders;
  /** @internal Methods of the client and of each `extend`. They find their way in by `scopeOf(this)`. */
  readonly methods?: object;
  /** @internal Functions of the same, which work without their object. */
  readonly functions?: Readonly<Record<string, (scope: Scope) => unknown>>;
  /** @internal Methods and getters of the client alone. */
  readonly clientMembers?: object;
  /** @internal Called once for each client. Throws a TypeError that names a bad option. */
  readonly install?: (kernel: Kernel, options: Options) => Plugin;
}

/** A feature's part in one client. */
export interface Plugin {
  /** Its settings, each with its default. All are listed, so that every request's settings have one shape. */
  readonly defaults?: Partial<Settings>;
  readonly links?: readonly ChainEntry[];
  /** Whether a link may answer this request without a slot. It then enters the chain without waiting for one. */
  readonly mayAnswer?: (settings: Settings, key: string) => unknown;
  /** What a request must wait for before it can use a slot. If that rejects, with a `Failure`, the request fails. */
  readonly obstacleTo?: (handle: RequestHandle, exchange: Outgoing | undefined) => Promise<void> | undefined;
  /** When, how many and which of a key's requests may start. */
  readonly gate?: (key: string) => Gate;
  /** Adds to what `limitsOf` says of a key. */
  readonly describe?: (limits: KeyLimits, lane: Lane) => KeyLimits;
  /** The request has its outcome, and no listener has heard of it yet. */
  readonly onEnd?: (handle: RequestHandle) => void;
  /** `close()` has been called. */
  readonly close?: () => void;
}

/** What differs between Node.js and the web, beside their features and the transport. */
export interface Platform {
  /** The settings that are dropped when `baseUrl` moves to another origin. */
  readonly originBound: readonly (keyof Settings)[];
  /** Undefined for a kind of `body` that it does not know. */
  readonly streamedUpload: (body: unknown) => Upload | undefined;
  /** Closes a stream that will not be read. Anything else is left alone. */
  readonly releaseStream: (stream: unknown) => void;
  readonly acceptEncoding: string | undefined;
  /** How to undo a response's content codings, but for `kept`. Undefined if there are none. */
  readonly decodingOf: (head: ResponseHead, settings: Settings, kept?: string) => Decoding | undefined;
  /** The error for an option that no feature reads, if there is more to say than that it is unknown. */
  readonly explainUnknown?: (name: string) => string | undefined;
}

/** Carries a client's exchanges. */
export interface Transport {
  readonly send: Send;
  /** The client has a new request, or is about to close. `isBusy` tells whether it still has any. */
  wake?(isBusy: () => boolean): void;
  /** The client is being destroyed, so `close` is not to wait for a server. */
  hurry?(): void;
  close?(): Promise<void>;
}

/** What a client is made from. */
export interface ClientParts {
  readonly options: Options;
  readonly features: readonly Feature[];
  readonly platform: Platform;
  readonly transport: Transport;
  /** Tests give a virtual one. */
  readonly clock?: Clock;
}
