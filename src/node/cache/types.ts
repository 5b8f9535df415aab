import type { HttpResponse } from '../../kernel/messages/response.js';
import type { SubmittedRequest } from '../../kernel/types/request.js';

/** Where a cache keeps its entries, such as a Keyv. Each method may return a promise. Values are text. */
export interface CacheStore {
  get(key: string): unknown;
  /** `ttl` is the milliseconds after which the entry is of no more use. */
  set(key: string, value: string, ttl: number): unknown;
  delete(key: string): unknown;
  /** If it has this, its `error` event is listened to. */
  on?(event: 'error', listener: (error: unknown) => void): unknown;
}

/** The settings of a cache. A field that is left out stays as the client or `extend` has it. */
export interface CacheOptions<Context = unknown> {
  /** Default: the client's memory. */
  store?: CacheStore | undefined;
  /** The most bytes in memory, default 64 MiB. In any store, one entry may take an eighth of it. */
  maxSize?: number | undefined;
  /**
   * How long a 2xx stays fresh, in milliseconds, whatever its headers say or leave out. A function is asked once, when
   * the response is stored, and may give undefined to leave it to the server.
   */
  ttl?: number | ((response: HttpResponse) => number | undefined) | undefined;
  /**
   * Whose request it is. Without it, any header that could name a caller keeps two requests apart. With it, only the
   * partition, credentials and `Vary` do. A request for which it gives undefined is not cached.
   */
  partition?:
    string | { hook(this: void, request: SubmittedRequest<Context>): string | undefined }['hook'] | undefined;
}

/** `client.cache`. Each method acts for every caller, in memory and in the client's stores, and rejects if a store fails. */
export interface CacheControls {
  /** Stops using what is stored for this URL, which may be relative to the client's `baseUrl`. */
  delete(url: string | URL): Promise<void>;
  /** The same for all URLs. A store's other keys are left alone. */
  clear(): Promise<void>;
}
