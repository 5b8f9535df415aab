// For the options that it adds to the request's type.
import './node/files/index.js';

export * from './common.js';
export type { CacheOptions, CacheStore } from './node/cache/index.js';
export type { ConnectOptions } from './node/connect/connect.js';
export type { RawConnection } from './node/connect/raw-connection.js';
export type { CookieJarLike } from './node/cookies/index.js';
export { DnsCache, type DnsCacheOptions } from './node/dns-cache.js';
export { MultiClient } from './node/multi-client.js';
export { isPublicAddress } from './node/network/public-address.js';
export type { TlsOptions } from './node/network/tls-options.js';
export { Form, type PartOptions } from './node/options/form.js';
export type { DispatcherLike, TcpKeepAlive } from './node/options/types.js';
export { requestOnce } from './node/request-once.js';
