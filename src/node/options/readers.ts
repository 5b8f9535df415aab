import { isIP } from 'node:net';
import { checkBoolean, checkFunction, checkText, checkTimeout, refuse } from '../../kernel/options/checks.js';
import type { Reader } from '../../kernel/options/readers.js';
import type { Settings } from '../../kernel/options/settings.js';
import type { ProxyServer } from '../network/proxy.js';
import type { TlsSettings } from '../network/tls-options.js';
import { EnvProxies, GUARD_WITH_PROXY } from './proxy-env.js';
import { parseProxy } from './proxy.js';
import { readTls } from './tls.js';
import type { NodeDefaults } from './types.js';

declare module '../../kernel/options/settings.js' {
  interface Settings {
    proxy: ProxyServer | false | undefined;
    envProxies: EnvProxies | undefined;
    tls: TlsSettings | undefined;
    socketPath: string | undefined;
    localAddress: string | undefined;
    allowAddress: NodeDefaults['allowAddress'];
    hasDispatcher: boolean;
  }
}

export const NETWORK_READERS: Record<keyof NodeDefaults, Reader> = {
  connectTimeout: (settings, value) => (settings.connectTimeout = checkTimeout('connectTimeout', value)),
  proxy: (settings, value) => (settings.proxy = value !== false && parseProxy('proxy', value)),
  proxyFromEnv: (settings, value) =>
    (settings.envProxies = checkBoolean('proxyFromEnv', value) ? new EnvProxies(process.env) : undefined),
  tls: (settings, value) => (settings.tls = readTls(value)),
  socketPath: (settings, value) =>
    (settings.socketPath = value === false ? undefined : checkText('socketPath', value)),
  localAddress: (settings, value) => (settings.localAddress = readLocalAddress(value)),
  decompress: (settings, value) => (settings.decompress = checkBoolean('decompress', value)),
  allowAddress: (settings, value) =>
    (settings.allowAddress = checkFunction<(ip: string) => boolean>('allowAddress', value)),
};

function readLocalAddress(value: unknown): string | undefined {
  if (value === false) return undefined;
  return typeof value === 'string' && isIP(value) ? value : refuse('localAddress', 'an IP address', value);
}

export function checkConnectionOptions(settings: Settings): void {
  if (settings.allowAddress && settings.proxy) throw new TypeError(GUARD_WITH_PROXY);
  if (settings.socketPath) {
    const other =
      (settings.proxy && 'proxy') ||
      (settings.allowAddress && 'allowAddress') ||
      (settings.localAddress && 'localAddress');
    if (other) throw new TypeError(`socketPath cannot be used with ${other}`);
  }
  const { fetch, hasDispatcher } = settings;
  if (!hasDispatcher && !fetch) return;
  // Under this variable, Node.js's own fetch uses the same proxies.
  const isEnvShared = fetch && process.env.NODE_USE_ENV_PROXY === '1';
  const clash =
    (settings.proxy && 'proxy') ||
    (settings.proxy !== false && settings.envProxies && !isEnvShared && 'proxyFromEnv') ||
    (settings.tls && 'tls') ||
    (settings.socketPath && 'socketPath') ||
    (settings.localAddress && 'localAddress') ||
    (settings.allowAddress && 'allowAddress') ||
    (fetch && hasDispatcher && 'dispatcher') ||
    (fetch && !settings.decompress && 'decompress: false');
  if (clash)
    throw new TypeError(
      `${clash} cannot be used with ${fetch ? 'fetch' : 'dispatcher'}, which makes its own connections`,
    );
}
