import type { Settings } from '../../kernel/options/settings.js';
import { isStandardStream } from '../body/streams.js';

export function checkCombinations(settings: Settings, base: Settings, isBatch = false): void {
  checkConnectionOptions(settings);
  checkBodyOptions(settings, base, isBatch);
  if (isBatch) checkBatchOptions(settings);
}

function checkBatchOptions({ saveTo, sink }: Settings): void {
  if (saveTo !== undefined) throw new TypeError('saveTo belongs to one request, not to a batch');
  if (typeof sink === 'object' && !isStandardStream(sink))
    throw new TypeError("a batch's sink cannot be one stream; give a function that makes one");
}

function checkConnectionOptions(settings: Settings): void {
  if (settings.allowAddress && settings.proxy) throw new TypeError(GUARD_WITH_PROXY);
  if (settings.socketPath) {
    const other =
      (settings.proxy && 'proxy') ||
      (settings.allowAddress && 'allowAddress') ||
      (settings.localAddress && 'localAddress');
    if (other) throw new TypeError(`socketPath cannot be used with ${other}`);
  }
  if (!settings.hasDispatcher) return;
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

function checkBodyOptions(settings: Settings, base: Settings, isBatch: boolean): void {
  const { bodyTarget, sink, saveTo } = settings;
  const targets = [bodyTarget && 'stream()', sink && 'sink', saveTo && 'saveTo'].filter(Boolean);
  // A default gives way to a request that says where its body goes.
  if (settings.responseBody !== base.responseBody && settings.responseBody !== 'keep')
    targets.push('responseBody');
  if (targets.length > 1) throw new TypeError(`${targets[0]} and ${targets[1]} cannot both be given`);
  if (saveTo && settings.method === 'HEAD')
    throw new TypeError('saveTo cannot be used with HEAD, which brings no body');
  // A batch may give `resume` to those of its requests that have a `saveTo`.
  if (settings.resume && !base.resume && !saveTo && !isBatch) throw new TypeError('resume needs saveTo');
}
