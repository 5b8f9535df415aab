/** The web's part of a request's settings. */
export interface PlatformSettings {}

/** The options of a client that only the web has. */
export interface PlatformClientOptions {}

/** The request defaults that only the web has. */
export interface PlatformDefaults<_Context = unknown> {
  /** The browser does the caching. False goes past its cache, and true also turns `dedupe` on. */
  cache?: boolean | undefined;
}

/** The options of one request that only the web has. */
export interface PlatformRequestOptions {}

/** The body of `client.stream`. */
export type StreamedBody = ReadableStream<Uint8Array<ArrayBuffer>>;

/** Bodies that the browser is given unread. */
export type OpaqueBody = Blob | FormData;
