import { MultiClient, type Requester } from '../index.js';
import { type Encoding, JSON_ENCODING } from './encoding.js';
import {
  type AnyHandlers,
  type CallArguments,
  checkHandlers,
  type Handlers,
  type ValueOf,
} from './handlers.js';
import { callLocally } from './local.js';
import { checkEncoding, checkOptions, readCallOptions } from './options.js';
import { type ApiQueue, CallQueue, type Send } from './queue.js';
import { callServer, type Server } from './remote.js';

/** Either handlers to call in this process, or a server that has them. */
export type ApiOptions<H> =
  | {
      /** Called directly, with no encoding. */
      handlers: H;
    }
  | {
      /** Where the `apiListener` is mounted. */
      serverUrl: string | URL;
      /** The listener's token. */
      token?: string | undefined;
      /** Default: JSON. */
      encoding?: Encoding | undefined;
      /** A client, or the result of its `extend`. It supplies limits, timeouts, proxy and TLS settings. Default: a new client. */
      client?: Pick<Requester, 'request' | 'queue'> | undefined;
    };

/** Named calls, typed from the handlers, that work alike in process and over HTTP. */
export class Api<H extends Handlers<H> = AnyHandlers> {
  readonly #send: Send;
  readonly #newQueue: (limit: number) => CallQueue;

  constructor(options: ApiOptions<H>) {
    checkOptions(
      options,
      'handlers' in Object(options) ? ['handlers'] : ['serverUrl', 'token', 'encoding', 'client'],
    );
    if ('handlers' in options) {
      const handlers = checkHandlers(options.handlers);
      this.#send = (...call) => callLocally(handlers, ...call);
      this.#newQueue = (limit) => new CallQueue(this.#send, limit);
      return;
    }
    const { serverUrl, token, encoding = JSON_ENCODING, client = new MultiClient() } = options;
    if (typeof serverUrl !== 'string' && !(serverUrl instanceof URL)) {
      throw new TypeError('An Api needs handlers, or serverUrl as a string or a URL');
    }
    // With a client of the caller's, it may be relative to that one's baseUrl.
    if (!options.client && !(/^https?:/i.test(String(serverUrl)) && URL.canParse(String(serverUrl)))) {
      throw new TypeError('serverUrl must be an absolute http or https URL');
    }
    if (typeof client?.request !== 'function')
      throw new TypeError('client must be a MultiClient, or the result of its extend()');
    const server: Server = { url: String(serverUrl), token, encoding: checkEncoding('encoding', encoding) };
    this.#send = (...call) => callServer(server, (request) => client.request(request), ...call);
    this.#newQueue = (limit) => {
      const requests = client.queue();
      return new CallQueue(
        (...call) => callServer(server, (request) => requests.add(request), ...call),
        limit,
        requests,
      );
    };
  }

  /** Resolves to the handler's value, or rejects with an `ApiError`. */
  async send<Name extends keyof H & string>(
    name: Name,
    ...rest: CallArguments<H[Name]>
  ): Promise<ValueOf<H[Name]>> {
    return this.#send(name, rest[0], readCallOptions(rest.slice(1))) as Promise<ValueOf<H[Name]>>;
  }

  /** A new pull queue of calls. `maxConcurrency` limits those that run at once, local ones too. Default 0: no limit. */
  queue(options: { maxConcurrency?: number | undefined } = {}): ApiQueue<H> {
    checkOptions(options, ['maxConcurrency']);
    const { maxConcurrency: limit = 0 } = options;
    if (typeof limit !== 'number' || !(limit >= 0) || Math.floor(limit) !== limit) {
      throw new TypeError('maxConcurrency must be a whole number, 0 or more');
    }
    return this.#newQueue(limit || Infinity) as ApiQueue as ApiQueue<H>;
  }
}
