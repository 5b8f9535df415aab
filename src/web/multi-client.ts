import * as optional from '../features/index.js';
import { addFeatures, Client, type ClientMembers } from '../kernel/client.js';
import type { Feature } from '../kernel/feature.js';
import { once } from '../kernel/once.js';
import type { Reader } from '../kernel/options/readers.js';
import type { Requester } from '../kernel/requester.js';
import type { ClientOptions } from '../kernel/types/client-options.js';
import type { Outcome } from '../kernel/types/outcome.js';
import type { RequestInput, RequestOptions } from '../kernel/types/request.js';
import { notOnTheWeb } from './options.js';
import { BASIC_FEATURES, webParts } from './parts.js';
import { uploadProgress } from './upload-progress.js';

/** Node.js's options, each with the value, if any, that asks for what a browser does anyway. */
const NODE_ONLY = {
  allowAddress: undefined,
  balance: false,
  connectTimeout: undefined,
  cookieJar: false,
  decompress: true,
  dispatcher: undefined,
  http2: true,
  idleTimeout: undefined,
  keepAlive: true,
  localAddress: false,
  lookup: undefined,
  maxConnectionAge: undefined,
  maxHeaderSize: undefined,
  maxIdleConnections: undefined,
  proxy: false,
  proxyFromEnv: false,
  resume: false,
  saveTo: undefined,
  sink: undefined,
  socketPath: false,
  tcpKeepAlive: undefined,
  tls: undefined,
};

const refuseNodeOptions: Feature = {
  name: 'refuseNodeOptions',
  options: {
    shared: Object.fromEntries(
      Object.entries(NODE_ONLY).map(([name, harmless]): [string, Reader] => [
        name,
        (_settings, value) => {
          if (value !== harmless) throw notOnTheWeb(name);
        },
      ]),
    ),
  },
};

const FEATURES = [...BASIC_FEATURES, ...Object.values(optional), uploadProgress, refuseNodeOptions];

/**
 * Runs many HTTP requests at once, within limits. Every request ends exactly once, in a `response`, `error`
 * or `cancel` event, and its handle's promise agrees.
 *
 * @typeParam Context - The type of the `context` that your requests carry.
 */
export class MultiClient<Context = unknown> extends Client<Context> {
  /** Throws a `TypeError` that names the option, if one is unknown, has a bad value or cannot be used on the web. */
  constructor(options: ClientOptions<Context> = {}) {
    super(webParts(options, FEATURES));
  }
}

/** `addFeatures` gives the class these members. */
export interface MultiClient<Context = unknown> extends Requester<Context>, ClientMembers {}

addFeatures(MultiClient, FEATURES);

/**
 * Sends one request on a client of its own, which is closed afterwards. It never rejects: a failure is in the
 * outcome's `error`. `options` may also hold client options.
 */
export function requestOnce<Context = unknown>(
  input: RequestInput<Context>,
  options?: RequestOptions<Context> & ClientOptions<Context>,
): Promise<Outcome<Context>> {
  return once(FEATURES, (own) => new MultiClient<Context>(own), input, options);
}
