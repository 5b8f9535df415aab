import { isIP } from 'node:net';
import { checkBoolean, checkFunction, checkText, checkTimeout, refuse } from '../../kernel/options/checks.js';
import { optionTable, type Reader } from '../../kernel/options/readers.js';
import { hasMethods } from '../../kernel/shapes.js';
import { readCache } from '../cache/options.js';
import { codingOfFile } from '../files/download.js';
import { CONNECTION_READERS } from './connection.js';
import { checkPath } from './path.js';
import { EnvProxies } from './proxy-env.js';
import { parseProxy } from './proxy.js';
import { readSink } from '../files/sink.js';
import { readTls } from './tls.js';
import type { CookieJarLike, PlatformDefaults, PlatformRequestOptions } from './types.js';

const SHARED_READERS: Record<keyof PlatformDefaults, Reader> = {
  connectTimeout: (settings, value) => (settings.connectTimeout = checkTimeout('connectTimeout', value)),
  proxy: (settings, value) => (settings.proxy = value !== false && parseProxy('proxy', value)),
  proxyFromEnv: (settings, value) =>
    (settings.envProxies = checkBoolean('proxyFromEnv', value) ? new EnvProxies(process.env) : undefined),
  tls: (settings, value) => (settings.tls = readTls(value)),
  socketPath: (settings, value) =>
    (settings.socketPath = value === false ? undefined : checkText('socketPath', value)),
  localAddress: (settings, value) => (settings.localAddress = readLocalAddress(value)),
  decompress: (settings, value) => (settings.decompress = checkBoolean('decompress', value)),
  cookieJar: (settings, value) => (settings.cookieJar = readCookieJar(value)),
  cache: readCache,
  allowAddress: (settings, value) =>
    (settings.allowAddress = checkFunction<(ip: string) => boolean>('allowAddress', value)),
};

const REQUEST_READERS: Record<keyof PlatformRequestOptions, Reader> = {
  sink: (settings, value) => (settings.sink = readSink(value)),
  saveTo: (settings, value) => {
    settings.saveTo = checkPath('saveTo', value);
    // A file that is kept compressed must not be so twice, whether its bytes come from the server or from a cache.
    if (codingOfFile(settings.saveTo))
      settings.headers = { 'accept-encoding': undefined, ...settings.headers };
  },
  resume: (settings, value) => (settings.resume = checkBoolean('resume', value)),
};

export const NODE_OPTIONS = optionTable(SHARED_READERS, REQUEST_READERS, CONNECTION_READERS);

function readCookieJar(value: unknown): CookieJarLike | undefined {
  if (value === false) return undefined;
  return hasMethods<CookieJarLike>(value, 'getCookieString', 'setCookie')
    ? value
    : refuse('cookieJar', 'a tough-cookie CookieJar or false', value);
}

function readLocalAddress(value: unknown): string | undefined {
  if (value === false) return undefined;
  return typeof value === 'string' && isIP(value) ? value : refuse('localAddress', 'an IP address', value);
}
