export interface PlatformSettings {}
export interface PlatformClientOptions {}
export interface PlatformDefaults<_Context = unknown> {}
export interface PlatformRequestOptions {}
export type StreamedBody = ReadableStream<Uint8Array>;
