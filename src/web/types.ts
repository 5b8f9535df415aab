export interface PlatformSettings {}
export interface PlatformClientOptions {}
export interface PlatformDefaults {}
export interface PlatformRequestOptions {}
export type StreamedBody = ReadableStream<Uint8Array>;
