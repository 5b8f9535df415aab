import { unescapeBytes } from '../../kernel/messages/url.js';
import { refuse } from '../../kernel/options/checks.js';
import { authorityOf, unbracket } from '../network/endpoint.js';
import type { ProxyServer } from '../network/proxy.js';

const DEFAULT_PORTS = { http: 80, https: 443, socks5: 1080, socks5h: 1080 };

const BARE_HOST_PORT = 1080;

/** Reads `host[:port]` or a proxy URL. No error repeats the text, which may hold a password. */
export function parseProxy(name: string, value: unknown): ProxyServer {
  if (value instanceof URL) value = value.href;
  if (typeof value !== 'string' || !value.trim()) return refuse(name, 'host[:port], a URL or false', value);

  // Split by hand first: people leave @, / and # unescaped in passwords, and URL would cut there.
  const [, given, userInfo, address = ''] =
    /^(?:([a-z][\w+.-]*):\/\/)?(?:(.*)@)?(.*)$/is.exec(value.trim()) ?? [];
  const scheme = given?.toLowerCase() ?? 'http';
  if (!isScheme(scheme))
    throw new TypeError(`${name} must use http, https, socks5 or socks5h, not ${scheme}`);

  const [, host, portText] = /^(\[[^\]]*\]|[^\s:/\\?#]+)(?::(\d*))?\/?$/.exec(address) ?? [];
  const port = portText ? Number(portText) : given ? DEFAULT_PORTS[scheme] : BARE_HOST_PORT;
  if (!host || !URL.canParse(`http://${host}`) || port < 1 || port > 65535) {
    throw new TypeError(`${name} has no valid host and port`);
  }
  const endpoint = { hostname: unbracket(new URL(`http://${host}`).hostname), port };
  const [, username = '', password = ''] = /^([^:]*):?(.*)$/s.exec(userInfo ?? '') ?? [];
  const credentials = {
    username: Buffer.from(unescapeBytes(username), 'latin1').toString(),
    password: Buffer.from(unescapeBytes(password), 'latin1').toString(),
  };
  if (
    scheme.startsWith('socks') &&
    Object.values(credentials).some((text) => Buffer.byteLength(text) > 255)
  ) {
    throw new TypeError(`${name} has a user name or password over the 255 bytes that SOCKS5 can carry`);
  }
  return {
    ...endpoint,
    scheme,
    credentials: userInfo ? credentials : undefined,
    authorization: userInfo ? `Basic ${btoa(unescapeBytes(`${username}:${password}`))}` : undefined,
    label: `${scheme}://${authorityOf(endpoint)}`,
  };
}

function isScheme(scheme: string): scheme is ProxyServer['scheme'] {
  return Object.hasOwn(DEFAULT_PORTS, scheme);
}
