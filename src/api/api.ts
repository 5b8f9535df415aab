import { MultiClient } from '../index.js';
import { ApiError } from './api-error.js';
import { type Encoding, JSON_ENCODING } from './encoding.js';
import {
  type AnyHandlers,
  callHandler,
  checkHandlers,
  type Handlers,
  type PayloadArgument,
  type ValueOf,
} from './handlers.js';
import { checkEncoding, checkOptions } from './options.js';
import { type ApiQueue, CallQueue } from './queue.js';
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
      /** Supplies limits, timeouts, proxy and TLS settings. Default: a new client. */
      client?: Pick<MultiClient, 'request' | 'queue'> | undefined;
    };

/** Named calls, typed from the handlers, that work alike in process and over HTTP. */
export class Api<H extends Handlers<H> = AnyHandlers> {
  readonly #send: (name: string, payload: unknown) => Promise<unknown>;
  readonly #newQueue: () => CallQueue;

  constructor(options: ApiOptions<H>) {
    checkOptions(
      options,
      'handlers' in Object(options) ? ['handlers'] : ['serverUrl', 'token', 'encoding', 'client'],
    );
    if ('handlers' in options) {
      const handlers = checkHandlers(options.handlers);
      this.#send = (name, payload) => callHandler(handlers, name, payload);
      this.#newQueue = () => new CallQueue(this.#send);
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
    if (typeof client?.request !== 'function') throw new TypeError('client must be a MultiClient');
    const server: Server = { url: String(serverUrl), token, encoding: checkEncoding('encoding', encoding) };
    this.#send = (name, payload) => callServer(server, (request) => client.request(request), name, payload);
    this.#newQueue = () => {
      const requests = client.queue();
      return new CallQueue(
        (name, payload) => callServer(server, (request) => requests.add(request), name, payload),
        requests,
      );
    };
  }

  /** Resolves to the handler's value, or rejects with an `ApiError`. */
  send<Name extends keyof H & string>(
    name: Name,
    ...payload: PayloadArgument<H[Name]>
  ): Promise<ValueOf<H[Name]>> {
    if (payload.length > 1) return Promise.reject(new ApiError('BAD_PAYLOAD', 'A call takes one payload'));
    return this.#send(name, payload[0]) as Promise<ValueOf<H[Name]>>;
  }

  /** A new pull queue of calls. */
  queue(): ApiQueue<H> {
    return this.#newQueue() as ApiQueue as ApiQueue<H>;
  }
}
