import { channel } from 'node:diagnostics_channel';
import type { Socket } from 'node:net';
import type { Dispatcher } from 'undici';
import type { HeaderMap } from '../../kernel/messages/headers.js';
import type { DispatcherLike } from '../options/types.js';
import type { FlowControl, Message } from './connection.js';

// Tracers such as OpenTelemetry's subscribe to undici's diagnostics channels. undici reports the exchanges that it
// carries. Those that it never sees, over HTTP/2 or without a connection, are reported here in the same form.

const CREATE = channel('undici:request:create');
const SEND_HEADERS = channel('undici:client:sendHeaders');
const HEADERS = channel('undici:request:headers');
const TRAILERS = channel('undici:request:trailers');
const ERROR = channel('undici:request:error');

/** The reason for stopping an exchange that has given all that was wanted of it, such as a redirect's head. */
export const BODY_SKIPPED = new Error('the rest of the response was not needed');

/** A request as subscribers expect it. They may change `headers`, in place or through `addHeader`. */
class TracedRequest {
  readonly origin: string;
  readonly method: string;
  readonly path: string;
  readonly headers: (string | string[])[];
  completed = false;

  constructor(origin: string, { method, path, headers }: Omit<Message, 'body' | 'spellings'>) {
    this.origin = origin;
    this.method = method;
    this.path = path;
    this.headers = Object.entries(headers).flatMap(([name, value]) =>
      value === undefined ? [] : [name, value],
    );
  }

  addHeader(name: string, value: string): this {
    this.headers.push(name, value);
    return this;
  }
}

/** One exchange that undici does not carry. */
export class Trace {
  private readonly request: TracedRequest;

  /** Undefined unless someone listens. The async context at this call gives the span its parent. */
  static begin(origin: string, message: Omit<Message, 'body' | 'spellings'>): Trace | undefined {
    return CREATE.hasSubscribers ? new Trace(new TracedRequest(origin, message)) : undefined;
  }

  private constructor(request: TracedRequest) {
    this.request = request;
    CREATE.publish({ request });
  }

  /** With what subscribers have added. */
  get headers(): HeaderMap {
    const flat = this.request.headers;
    const headers = Object.create(null) as HeaderMap;
    for (let index = 0; index < flat.length; index += 2) {
      const name = String(flat[index]).toLowerCase();
      headers[name] = [headers[name] ?? [], flat[index + 1] ?? []].flat();
    }
    return Object.fromEntries(
      Object.entries(headers).map(([name, all]) => [name, all!.length > 1 ? all : all![0]]),
    );
  }

  sent(socket: Socket): void {
    const { request } = this;
    const lines = Object.entries(this.headers).map(([name, value]) => `${name}: ${String(value)}\r\n`);
    SEND_HEADERS.publish({ request, headers: lines.join(''), socket });
  }

  answered(statusCode: number, fields: HeaderMap): void {
    const pairs = Object.entries(fields).flatMap(([name, value]) =>
      [value ?? []].flat().flatMap((one) => [name, one]),
    );
    const headers = pairs.map((text) => Buffer.from(text, 'latin1'));
    HEADERS.publish({ request: this.request, response: { statusCode, headers, statusText: '' } });
  }

  /** Only the first call counts. */
  end(error?: unknown): void {
    const { request } = this;
    if (request.completed) return;
    request.completed = true;
    if (error === undefined || error === BODY_SKIPPED) TRAILERS.publish({ request, trailers: [] });
    else ERROR.publish({ request, error });
  }
}

/**
 * Dispatches through undici. If tracers listen, the handler gets the object that they know the exchange by. undici
 * takes any abort for a failure, so `abortTraced` needs that object to say otherwise.
 */
export function dispatchTraced(
  dispatcher: DispatcherLike,
  options: Dispatcher.DispatchOptions,
  handler: Dispatcher.DispatchHandler & { traced: object | undefined },
): void {
  const capture =
    CREATE.hasSubscribers &&
    ((message: unknown) => (handler.traced = (message as { request: object }).request));
  if (capture) CREATE.subscribe(capture);
  try {
    dispatcher.dispatch(options, handler);
  } finally {
    if (capture) CREATE.unsubscribe(capture);
  }
}

export function abortTraced(
  control: Pick<FlowControl, 'abort'> | undefined,
  request: object | undefined,
  reason: Error,
): void {
  if (request && reason === BODY_SKIPPED) TRAILERS.publish({ request, trailers: [] });
  control?.abort(reason);
}
