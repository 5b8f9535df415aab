import * as optional from '../features/index.js';
import { auth } from '../features/auth/index.js';
import { beforeSend } from '../features/before-send/index.js';
import { Identities } from '../features/callers/index.js';
import { costs } from '../features/costs/index.js';
import { integrity } from '../features/integrity/index.js';
import { sharedLimits } from '../features/shared-limits/index.js';
import type { ClientParts, Feature, Platform } from '../kernel/feature.js';
import { checkObject } from '../kernel/options/checks.js';
import { ReadableBody } from './body/body-stream.js';
import { releaseStream } from './body/streams.js';
import { cache } from './cache/index.js';
import { cookies } from './cookies/index.js';
import { ACCEPT_ENCODING } from './decoding/codings.js';
import { decodingOf } from './decoding/decoder.js';
import { files } from './files/index.js';
import { wayOf } from './identity.js';
import { streamedUpload } from './options/body.js';
import { CONNECTION_READERS, readConnectionOptions } from './options/connection.js';
import { EnvProxies } from './options/proxy-env.js';
import { checkConnectionOptions, NETWORK_READERS } from './options/readers.js';
import { DEFAULT_HEADERS } from './transport/fetch-rules.js';
import { Pool } from './transport/pool.js';
import { resendLost } from './transport/resend.js';
import { NodeTransport } from './transport/transport.js';

/** The options of Node.js's own connections. */
const network: Feature = {
  name: 'network',
  options: {
    client: Object.keys(CONNECTION_READERS),
    shared: NETWORK_READERS,
    check: checkConnectionOptions,
  },
  install(kernel, { dispatcher }) {
    const hasDispatcher = dispatcher !== undefined;
    const usesEnv = process.env.NODE_USE_ENV_PROXY === '1' && !hasDispatcher;
    kernel.stateOf(Identities).wayOf = (request) => wayOf(request, kernel);
    return {
      defaults: {
        headers: { ...DEFAULT_HEADERS },
        proxy: undefined,
        envProxies: usesEnv ? new EnvProxies(process.env) : undefined,
        tls: undefined,
        socketPath: undefined,
        localAddress: undefined,
        allowAddress: undefined,
        hasDispatcher,
      },
      links: [['resend', resendLost]],
    };
  },
};

export const NODE_FEATURES: readonly Feature[] = [
  auth,
  beforeSend,
  costs,
  integrity,
  ...Object.values(optional),
  network,
  cache,
  cookies,
  files,
  sharedLimits,
];

const NODE: Platform = {
  originBound: ['auth', 'socketPath'],
  streamedUpload,
  releaseStream,
  acceptEncoding: ACCEPT_ENCODING,
  decodingOf,
  openStream: (owner) => new ReadableBody(owner),
};

/** Makes a client's pool and transport. Throws a TypeError that names a bad option. */
export function nodeParts(given: unknown): ClientParts & { readonly pool: Pool } {
  const options = checkObject('options', given);
  const pool = new Pool(readConnectionOptions(options));
  return { options, features: NODE_FEATURES, platform: NODE, transport: new NodeTransport(pool), pool };
}
