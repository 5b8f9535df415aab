import type { Backend } from '../../kernel/feature.js';
import { defaultSettings, type Settings } from '../../kernel/options/settings.js';
import { VERSION } from '../../version.js';
import type { ProxyServer } from '../network/proxy.js';
import type { TlsSettings } from '../network/tls-options.js';
import type { CacheSettings } from '../cache/options.js';
import { EnvProxies } from './proxy-env.js';
import type { CookieJarLike, PlatformDefaults, PlatformRequestOptions } from './types.js';

/** Node.js's part of a request's settings. */
export interface PlatformSettings {
  proxy: ProxyServer | false | undefined;
  envProxies: EnvProxies | undefined;
  tls: TlsSettings | undefined;
  socketPath: string | undefined;
  localAddress: string | undefined;
  cookieJar: CookieJarLike | undefined;
  allowAddress: PlatformDefaults['allowAddress'];
  cache: CacheSettings;
  sink: PlatformRequestOptions['sink'];
  saveTo: string | undefined;
  resume: boolean;
  readonly hasDispatcher: boolean;
}

export function nodeSettings(backend: Backend, cache: CacheSettings, hasDispatcher: boolean): Settings {
  const useEnvProxy = process.env.NODE_USE_ENV_PROXY === '1' && !hasDispatcher;
  return {
    ...defaultSettings(backend),
    headers: { 'user-agent': `multiclient/${VERSION}`, accept: '*/*' },
    proxy: undefined,
    envProxies: useEnvProxy ? new EnvProxies(process.env) : undefined,
    tls: undefined,
    socketPath: undefined,
    localAddress: undefined,
    cookieJar: undefined,
    allowAddress: undefined,
    cache,
    sink: undefined,
    saveTo: undefined,
    resume: false,
    hasDispatcher,
  };
}
