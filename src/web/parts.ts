import { auth } from '../features/auth/index.js';
import { beforeSend } from '../features/before-send/index.js';
import { costs } from '../features/costs/index.js';
import { integrity } from '../features/integrity/index.js';
import { ignore } from '../kernel/errors.js';
import type { ClientParts, Feature, Platform } from '../kernel/feature.js';
import { checkObject } from '../kernel/options/checks.js';
import { hasMethods } from '../kernel/shapes.js';
import { fetchOptions, opaqueUpload } from './options.js';
import { sendByFetch } from './transport.js';

/** A browser opens six connections to a host. It would queue further requests unseen, while their timeouts run. */
const PER_HOST = 6;

/** The features that every client on `fetch` has. */
export const BASIC_FEATURES: readonly Feature[] = [auth, beforeSend, costs, integrity, fetchOptions];

export function webParts(
  given: unknown,
  features: readonly Feature[],
  explainUnknown?: Platform['explainUnknown'],
): ClientParts {
  const options = checkObject('options', given);
  const { maxConcurrencyPerHost = PER_HOST } = options;
  return {
    options: { ...options, maxConcurrencyPerHost },
    features,
    transport: { send: sendByFetch },
    platform: {
      originBound: ['auth'],
      streamedUpload: opaqueUpload,
      releaseStream(stream) {
        if (hasMethods<ReadableStream>(stream, 'cancel')) stream.cancel().catch(ignore);
      },
      acceptEncoding: undefined,
      decodingOf: () => undefined,
      explainUnknown,
    },
  };
}
