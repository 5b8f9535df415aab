import { type ClientOptions, MultiClient, type RequestError } from '../index.js';
import { controlsOf } from '../features/before-send/exchange-controls.js';
import type { Command } from './arguments.js';
import { jarOf } from './cookies.js';
import { type FetchList, LARGEST_LIST } from './lists/remote.js';
import { asUsage } from './usage.js';

/** A client with the command's options, and these over them. */
export function clientOf<Context>(command: Command, own: ClientOptions<Context>): MultiClient<Context> {
  if (command.proxy) useProxy(command.proxy);
  const options = { ...command.client, headers: command.headers, proxyFromEnv: command.proxy !== '' };
  return asUsage(() => new MultiClient<Context>({ ...options, ...own }));
}

/** Lists have a client of their own, so that one is not kept waiting behind its own URLs. */
export function listFetcher(command: Command, signal: AbortSignal): FetchList {
  const {
    cookies,
    retries,
    client: { socketPath },
  } = command;
  let client: MultiClient | undefined;
  return async (url) => {
    client ??= clientOf(command, {
      maxResponseSize: LARGEST_LIST,
      maxRedirects: undefined,
      retry: retries,
      signal,
      beforeSend: socketPath ? (outgoing) => controlsOf(outgoing).useSocket(socketPath) : undefined,
    });
    const { response } = await client
      // These are meant for the list's URLs.
      .request(url, {
        headers: { range: undefined, 'content-type': undefined },
        cookieJar: cookies && jarOf(cookies),
      })
      .catch((error: unknown) => Promise.reject(new Error(messageOf(error as RequestError))));
    if (!response.ok) throw new Error(`the server answered ${response.status}`);
    return response;
  };
}

/** Without the method and URL, which the line shows already, and with the command's names for options. */
export function messageOf({ message }: RequestError): string {
  return message.replace(/^\S+ \S+: /, '').replace('(see the tls option)', '(see --cacert)');
}

/** As in curl, `-x` takes the place of the proxy variables, and no_proxy still applies. */
function useProxy(proxy: string): void {
  asUsage(() => new MultiClient({ proxy }), '-x: ');
  process.env.http_proxy = process.env.https_proxy = proxy;
}
