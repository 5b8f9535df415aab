import type { Backend } from '../kernel/feature.js';
import { Client } from '../kernel/client.js';
import { once } from '../kernel/once.js';
import { ignore } from '../kernel/errors.js';
import { checkObject } from '../kernel/options/checks.js';
import { CLIENT_READERS, readClientOptions } from '../kernel/options/client-settings.js';
import { readClientDefaults } from '../kernel/options/layers.js';
import { defaultSettings } from '../kernel/options/settings.js';
import type { ClientOptions } from '../kernel/types/client-options.js';
import type { Outcome } from '../kernel/types/outcome.js';
import type { RequestInput, RequestOptions } from '../kernel/types/request.js';
import { checkSettings, opaqueUpload, WEB_OPTIONS } from './options.js';
import { WebBody } from './response-stream.js';
import { WEB_TRANSPORT } from './transport.js';

/** A browser opens six connections to a host. It would queue further requests unseen, while their timeouts run. */
const PER_HOST = 6;

const webBackend: Backend = {
  options: WEB_OPTIONS,
  originBound: ['auth'],
  check: checkSettings,
  streamedUpload: opaqueUpload,
  acceptEncoding: undefined,
  decodingOf: () => undefined,
  targetOf: () => undefined,
  releaseSink: ignore,
  wayOf: ({ settings: { fetchInit, fetchRequest } }) => [fetchInit, fetchRequest?.mode],
  partitionOf: () => '',
  jarOf: () => undefined,
  cookiesOf: () => undefined,
  openStream: (owner) => new WebBody(owner),
  links: {},
};

/**
 * Runs many HTTP requests at once, within limits. Every request ends exactly once, in a `response`, `error`
 * or `cancel` event, and its handle's promise agrees.
 *
 * @typeParam Context - The type of the `context` that your requests carry.
 */
export class MultiClient<Context = unknown> extends Client<Context> {
  /** Throws a `TypeError` that names the option, if one is unknown, has a bad value or cannot be used on the web. */
  constructor(options: ClientOptions<Context> = {}) {
    const given = checkObject('options', options);
    const { maxConcurrencyPerHost = PER_HOST } = given;
    super({
      settings: readClientOptions(CLIENT_READERS, { ...given, maxConcurrencyPerHost }),
      defaults: readClientDefaults(given, defaultSettings(webBackend)),
      transport: WEB_TRANSPORT,
    });
  }
}

/**
 * Sends one request on a client of its own, which is closed afterwards. It never rejects: a failure is in the
 * outcome's `error`. `options` may also hold client options.
 */
export function requestOnce<Context = unknown>(
  input: RequestInput<Context>,
  options?: RequestOptions<Context> & ClientOptions<Context>,
): Promise<Outcome<Context>> {
  return once(WEB_OPTIONS, (own) => new MultiClient<Context>(own), input, options);
}
