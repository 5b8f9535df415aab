import { BlockList, isIP } from 'node:net';
import { domainToASCII } from 'node:url';
import { Failure, messageOf } from '../../kernel/errors.js';
import type { Settings } from '../../kernel/options/settings.js';
import { type Endpoint, endpointOf } from '../network/endpoint.js';
import type { ProxyServer } from '../network/proxy.js';
import { parseProxy } from './proxy.js';

type Variable = readonly [name: string, value: string];
type Rule = (endpoint: Endpoint) => boolean;

/** The proxy variables as they stood when this was made. */
export class EnvProxies {
  private readonly http: Variable | undefined;
  private readonly https: Variable | undefined;
  private readonly bypass: Rule[];

  constructor(env: NodeJS.ProcessEnv) {
    this.http = variable(env, 'http_proxy') ?? variable(env, 'all_proxy');
    this.https = variable(env, 'https_proxy') ?? variable(env, 'all_proxy');
    this.bypass = (variable(env, 'no_proxy')?.[1] ?? '')
      .split(/[\s,]+/)
      .filter(Boolean)
      .map(parseRule);
  }

  /** Throws a TypeError naming the variable if it is malformed, so only requests that need it fail. */
  proxyFor(origin: string): ProxyServer | undefined {
    const chosen = origin.startsWith('https') ? this.https : this.http;
    if (!chosen) return undefined;
    const endpoint = endpointOf(origin);
    return this.bypass.some((rule) => rule(endpoint)) ? undefined : parseProxy(...chosen);
  }
}

function variable(env: NodeJS.ProcessEnv, lowerCase: string): Variable | undefined {
  // Under CGI, HTTP_PROXY is filled from a request's Proxy header, so a stranger would choose the proxy.
  const untrusted = lowerCase === 'http_proxy' && env.REQUEST_METHOD !== undefined;
  const name = env[lowerCase]?.trim() || untrusted ? lowerCase : lowerCase.toUpperCase();
  const value = env[name]?.trim();
  return value ? [name, value] : undefined;
}

/** An entry that makes no sense matches nothing, as in curl. */
function parseRule(entry: string): Rule {
  if (entry === '*') return () => true;
  const [, host = entry, port] = /^(\[.*\]|[^:]*):(\d+)$/.exec(entry) ?? [];
  const [address = '', prefix] = host.replaceAll(/[[\]]/g, '').split('/');
  const matches = isIP(address) ? addressRule(address, prefix) : suffixRule(host);
  return (endpoint) => (port === undefined || Number(port) === endpoint.port) && matches(endpoint.hostname);
}

function addressRule(address: string, prefix: string | undefined): (hostname: string) => boolean {
  const family = isIP(address) === 4 ? 'ipv4' : 'ipv6';
  const width = family === 'ipv4' ? 32 : 128;
  if (prefix !== undefined && !(/^\d+$/.test(prefix) && Number(prefix) <= width)) return () => false;
  const range = new BlockList();
  range.addSubnet(address.replace(/%.*/, ''), Number(prefix ?? width), family);
  return (hostname) => isIP(hostname) !== 0 && range.check(hostname, isIP(hostname) === 4 ? 'ipv4' : 'ipv6');
}

function suffixRule(entry: string): (hostname: string) => boolean {
  const suffix = domainToASCII(entry.replace(/^\*?\./, '').replace(/\.$/, ''));
  return (hostname) =>
    suffix !== '' && !isIP(hostname) && `.${hostname.replace(/\.$/, '')}`.endsWith(`.${suffix}`);
}

/** The proxy for an origin, if any. Throws a `Failure` if the environment names one that cannot be used. */
export function proxyFor(origin: string, settings: Settings): ProxyServer | undefined {
  if (settings.proxy !== undefined || !settings.envProxies) return settings.proxy || undefined;
  let proxy: ProxyServer | undefined;
  try {
    proxy = settings.envProxies.proxyFor(origin);
  } catch (error) {
    throw new Failure('INVALID_REQUEST', `${messageOf(error)} (proxyFromEnv)`);
  }
  if (proxy && settings.allowAddress)
    throw new Failure('INVALID_REQUEST', `${GUARD_WITH_PROXY} (proxyFromEnv)`);
  return proxy;
}

export const GUARD_WITH_PROXY = 'allowAddress cannot be used with a proxy, which chooses the address itself';
