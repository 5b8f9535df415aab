import type { Writable } from 'node:stream';
import type { RequestError, RequestOptions } from '../model/request.js';
import type { ResponseHead } from '../model/response.js';
import { isTagged } from '../model/shapes.js';
import { refuse } from '../options/checks.js';
import type { Settings } from '../options/settings.js';
import type { Engine } from '../transfer/engine.js';
import { BodyFeed } from './fetch-body.js';

const NO_BODY = new Set([204, 205, 304]);

/** The WHATWG `fetch`, as one request whose sink feeds the body of a `Response`. */
export function fetchWith(
  engine: Engine,
  input: string | URL | Request,
  init: RequestInit | null = {},
): Promise<Response> {
  return new Promise((resolve, reject) => send(engine, input, init ?? {}, { resolve, reject }));
}

interface Caller {
  resolve(response: Response | Promise<Response>): void;
  reject(error: unknown): void;
}

/** `caller` is let go once answered: its promise holds the response, which must be free to be collected. */
function send(
  engine: Engine,
  input: string | URL | Request,
  init: RequestInit,
  caller: Caller | undefined,
): void {
  const { method, headers, body, signal, redirect } = init;
  const request = isTagged<Request>(input, 'Request') ? input : undefined;
  const verb = (method ?? request?.method ?? 'GET').toUpperCase();
  const mode = redirect ?? request?.redirect ?? 'follow';
  if ((body ?? request?.body ?? undefined) !== undefined && (verb === 'GET' || verb === 'HEAD')) {
    throw new TypeError(`A ${verb} request cannot have a body`);
  }
  if (!['follow', 'manual', 'error'].includes(mode)) refuse('redirect', 'follow, manual or error', mode);

  const feed = new BodyFeed((reason) => handle.cancel(reason));
  const sink = (head: ResponseHead): Writable => {
    const hasBody = verb !== 'HEAD' && !NO_BODY.has(head.status);
    const { stats, recorded } = handle.transfer!;
    const response = toResponse(head, hasBody ? feed.open() : null, stats.redirects > 0);
    // The caller's next request may follow at once, and must find this response's cookies in the jar.
    caller?.resolve(recorded?.then(() => response) ?? response);
    caller = undefined;
    return feed.sink;
  };

  const options: RequestOptions = { method: verb, sink, failOnStatus: false };
  if (headers) options.headers = headers as RequestOptions['headers'];
  if ((body ?? undefined) !== undefined) options.body = body as RequestOptions['body'];
  if (signal) options.signal = signal;
  if (mode === 'manual') options.maxRedirects = 0;
  // As in fetch, what `init` gives takes the place of a Request's own, and is not merged with it.
  const replaced = {
    redirect: mode,
    headers: headers && [],
    signal: signal === undefined ? undefined : null,
  };
  const target =
    request && (headers || signal !== undefined || redirect) ? new Request(request, replaced) : input;
  const settings = Object.assign(Object.create(engine.defaults) as Settings, {
    refuseRedirects: mode === 'error',
  });

  const handle = engine.submit(target, options, { base: settings })!;
  handle.promise.then(
    () => feed.close(),
    (error: RequestError) => {
      const aborted = [signal, request?.signal].find((each) => each?.aborted);
      const thrown: unknown =
        error.code === 'CANCELLED'
          ? (aborted?.reason ?? error)
          : new TypeError(error.message, { cause: error });
      feed.fail(thrown);
      caller?.reject(thrown);
    },
  );
}

function toResponse(
  head: ResponseHead,
  body: ReadableStream<Uint8Array> | null,
  redirected: boolean,
): Response {
  const headers = new Headers();
  for (const [name, value] of Object.entries(head.headers)) {
    for (const item of [value ?? []].flat()) headers.append(name, item);
  }
  // The constructor refuses some statuses and reason phrases that servers do send.
  const { status, statusText, url } = head;
  return label(new Response(body, { status: Math.min(status, 599), headers }), {
    status,
    statusText,
    url,
    redirected,
  });
}

/** Sets what the `Response` constructor cannot, on clones too. */
function label(response: Response, fields: object): Response {
  const clone = (): Response => label(Response.prototype.clone.call(response), fields);
  for (const [name, value] of Object.entries<unknown>({ ...fields, clone })) {
    Object.defineProperty(response, name, { value, configurable: true });
  }
  return response;
}
