import type { Backend, ClientParts } from '../kernel/feature.js';
import { messageOf } from '../kernel/errors.js';
import { checkObject } from '../kernel/options/checks.js';
import { CLIENT_READERS, readClientOptions } from '../kernel/options/client-settings.js';
import { readClientDefaults } from '../kernel/options/layers.js';
import { ReadableBody } from './body/body-stream.js';
import { SinkTarget } from './files/sink.js';
import { releaseStream } from './body/streams.js';
import { HttpCache } from './cache/http-cache.js';
import { partitionOf } from './cache/options.js';
import { cookies, readJar } from './cookies/index.js';
import { ACCEPT_ENCODING } from './decoding/codings.js';
import { decodingOf } from './decoding/decoder.js';
import { Download } from './files/download.js';
import { restartDownload, resumeDownload } from './files/resume-link.js';
import { wayOf } from './identity.js';
import { streamedUpload } from './options/body.js';
import { checkCombinations } from './options/combinations.js';
import { CONNECTION_READERS } from './options/connection.js';
import { NODE_OPTIONS } from './options/readers.js';
import { nodeSettings } from './options/settings.js';
import type { PlatformRequestOptions } from './options/types.js';
import { Pool } from './transport/pool.js';
import { NodeTransport } from './transport/transport.js';

const nodeBackend: Backend = {
  options: NODE_OPTIONS,
  originBound: ['auth', 'socketPath'],
  check: checkCombinations,
  streamedUpload,
  acceptEncoding: ACCEPT_ENCODING,
  decodingOf,
  targetOf({ settings: { sink, saveTo, resume }, href, method, headers }) {
    if (sink) return new SinkTarget(sink);
    if (!saveTo) return undefined;
    const wantsWhole = method === 'GET' && headers.range === undefined;
    return new Download(saveTo, wantsWhole, resume && wantsWhole ? href : undefined);
  },
  releaseSink: (options, error) => releaseStream((options as PlatformRequestOptions).sink, error),
  wayOf,
  partitionOf,
  jarOf: ({ settings }) => settings.cookieJar,
  cookiesOf: ({ settings: { cookieJar }, href }) => cookieJar && readJar(cookieJar, href),
  openStream: (owner) => new ReadableBody(owner),
  links: {
    restartDownload: [restartDownload, (settings) => settings.saveTo],
    resumeDownload: [resumeDownload, (settings) => settings.saveTo],
    cookies: [cookies, (settings) => settings.cookieJar],
  },
};

/** Reads a client's options, and makes its pool and transport. Throws a TypeError that names a bad option. */
export function nodeParts(
  options: unknown,
): ClientParts & { readonly pool: Pool; readonly httpCache: HttpCache } {
  const given = checkObject('options', options);
  const settings = readClientOptions(CLIENT_READERS, given);
  const connection = readClientOptions(CONNECTION_READERS, given);
  const httpCache = new HttpCache();
  const builtIn = nodeSettings(nodeBackend, httpCache.defaults, connection.dispatcher !== undefined);
  const defaults = readClientDefaults(given, builtIn);
  const pool = new Pool(connection);
  try {
    if (defaults.tls) pool.tlsConnectors.get(defaults.tls, connection.http2 ? 'http2' : 'http1');
  } catch (cause) {
    throw new TypeError(messageOf(cause), { cause });
  }
  return {
    settings,
    defaults,
    pool,
    transport: new NodeTransport(pool),
    httpCache,
    cache: (services) => httpCache.install(services),
  };
}
