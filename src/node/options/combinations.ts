import type { Settings } from '../../core/options/settings.js';

// Options that cannot be honoured together are refused, since dropping one of them would be unsafe.

export function checkConnectionOptions(settings: Settings, hasDispatcher: boolean): void {
  if (settings.allowAddress && settings.proxy) throw new TypeError(GUARD_WITH_PROXY);
  if (settings.socketPath) {
    const other =
      (settings.proxy && 'proxy') ||
      (settings.allowAddress && 'allowAddress') ||
      (settings.localAddress && 'localAddress');
    if (other) throw new TypeError(`socketPath cannot be used with ${other}`);
  }
  if (!hasDispatcher) return;
  const clash =
    (settings.proxy && 'proxy') ||
    (settings.proxy !== false && settings.envProxies && 'proxyFromEnv') ||
    (settings.tls && 'tls') ||
    (settings.socketPath && 'socketPath') ||
    (settings.localAddress && 'localAddress') ||
    (settings.allowAddress && 'allowAddress');
  if (clash) throw new TypeError(`${clash} cannot be used with dispatcher, which makes its own connections`);
}

export const GUARD_WITH_PROXY = 'allowAddress cannot be used with a proxy, which chooses the address itself';

/** For a request's settings, or a batch's. */
export function checkBodyOptions(settings: Settings, base: Settings): void {
  const { bodyTarget, sink, saveTo } = settings;
  const targets = [bodyTarget && 'stream()', sink && 'sink', saveTo && 'saveTo'].filter(Boolean);
  // A default gives way to a request that says where its body goes.
  if (settings.responseBody !== base.responseBody && settings.responseBody !== 'keep')
    targets.push('responseBody');
  if (targets.length > 1) throw new TypeError(`${targets[0]} and ${targets[1]} cannot both be given`);
  if (saveTo && settings.method === 'HEAD')
    throw new TypeError('saveTo cannot be used with HEAD, which brings no body');
}

export function checkOrigin(href: string, { baseUrl }: Settings): void {
  if (!baseUrl) throw new TypeError('sameOrigin needs a baseUrl');
  const { origin } = new URL(baseUrl);
  if (!href.startsWith(`${origin}/`)) throw new TypeError(`url is outside ${origin} (sameOrigin)`);
}
