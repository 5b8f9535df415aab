import type { BodyWriter, WriterListener } from '../../kernel/body/writer.js';
import type { Call } from '../../kernel/chain/call.js';
import type { Link } from '../../kernel/chain/link.js';
import { Fifo } from '../../kernel/collections/fifo.js';
import { Failure, ignore, rejectWithAwaiters } from '../../kernel/errors.js';
import type { RequestHandle } from '../../kernel/handle.js';
import type { HttpResponse } from '../../kernel/messages/response.js';
import { toByteString } from '../../kernel/messages/url.js';
import { readHeaders } from '../../kernel/options/headers.js';
import { methodOf } from '../../kernel/options/request.js';
import { changeSettings } from '../../kernel/options/settings.js';
import type { Scope } from '../../kernel/requester.js';
import { AsyncScope, loadEventParser } from '../../platform.js';
import { StreamedRequest } from './streamed-request.js';
import type { ServerSentEvent } from './types.js';

/** The most characters in one event. A generated image in base64 takes a few million. */
const LONGEST_EVENT = 16 * 1024 * 1024;

type CreateParser = Awaited<ReturnType<typeof loadEventParser>>;

/**
 * A streamed request whose body is parsed as it arrives, so that a retry knows the last id. The bytes still go
 * through the stream, for its back-pressure, and whoever reads them takes the events that have come with them.
 */
class EventStream extends StreamedRequest {
  readonly events = new Fifo<ServerSentEvent>();
  lastId: string | undefined = undefined;
  createParser!: CreateParser;
  private hasEvents = false;
  /** The last id at the latest retry. */
  private resumedAt: string | undefined = undefined;

  /** Without an id, the server would begin again and events would come twice. */
  override get committed(): boolean {
    const canGoOn =
      methodOf(this.handle.settings) === 'GET' && (!this.hasEvents || this.lastId !== undefined);
    return super.committed && !canGoOn;
  }

  hasAdvanced(): boolean {
    const { resumedAt } = this;
    return (this.resumedAt = this.lastId) !== resumedAt;
  }

  override open(
    response: HttpResponse,
    decoded: boolean,
    limit: number,
    listener: WriterListener,
    call: Call,
  ): BodyWriter {
    const type = response.headers['content-type'];
    if (response.status !== 204 && type && !/^text\/event-stream/i.test(type))
      throw new Failure(
        'INVALID_BODY',
        `the response is no stream of events (status ${response.status}, content type ${type})`,
      );
    const next = super.open(response, decoded, limit, listener, call);
    const decoder = new TextDecoder();
    let isTooLong = false;
    const parser = this.createParser({
      maxBufferSize: LONGEST_EVENT,
      onError: (error) => (isTooLong ||= error.type === 'max-buffer-size-exceeded'),
      onEvent: ({ event, data, id = this.lastId }) => {
        this.events.push({ event: event || 'message', data, id: (this.lastId = id || undefined) });
        this.hasEvents = true;
      },
    });
    let endsInReturn = false;
    return {
      write: (chunk) => {
        const text = decoder.decode(chunk, { stream: true });
        // The parser would hold a line that ends in a carriage return back, until it knew that no line feed follows.
        parser.feed((endsInReturn ? text.replace(/^\n/, '') : text).replace(/\r$/, '\r\n'));
        if (text) endsInReturn = text.endsWith('\r');
        if (!isTooLong) return next.write(chunk);
        listener.onStoreFailure(
          new Failure('RESPONSE_TOO_LARGE', `an event is longer than ${LONGEST_EVENT} characters`),
        );
        return true;
      },
      whenDrained: (callback) => next.whenDrained(callback),
      end: () => next.end(),
      abort: () => next.abort(),
    };
  }
}

/** Tells the server where a stream of events was cut. */
export const askForRest: Link = (request, next, call) => {
  const id = call.target instanceof EventStream && request.trusted ? call.target.lastId : undefined;
  if (id === undefined) return next(request, call);
  return next(
    { ...request, headers: { ...request.headers, ...readHeaders({ 'last-event-id': toByteString(id) }) } },
    call,
  );
};

/** The arguments and the async context are those of this call, though the request waits for the loop to begin. */
export function readEvents(
  { kernel, base }: Scope,
  input: unknown,
  options: unknown,
): AsyncIterableIterator<ServerSentEvent> {
  const headers = base.hasAccept ? base.headers : { ...base.headers, accept: 'text/event-stream' };
  const fixed = { failOnStatus: (status: number) => status >= 300, usesCache: false };
  const context = new AsyncScope('multiclient');
  let resolve!: (body: ReadableStream) => void;
  let reject!: (error: unknown) => void;
  const stream = new EventStream(kernel, {
    onHead: (_result, bytes) => resolve(bytes.toWeb((error) => error)),
    onFailure: (error) => rejectWithAwaiters(error, resolve, reject),
  });
  const submit = stream.prepare(input, options, { base: changeSettings(base, { headers }), fixed });
  let handle: RequestHandle | undefined;
  let isLeft = false;

  async function* read(): AsyncGenerator<ServerSentEvent, void> {
    stream.createParser = await loadEventParser();
    if (isLeft) return;
    const body = new Promise<ReadableStream>((...given) => ([resolve, reject] = given));
    handle = context.runInAsyncScope(submit);
    try {
      yield* eventsOf(await body, stream.events, handle);
    } catch (error) {
      if (!isLeft) throw error;
    }
  }

  const events = read();
  const end = events.return.bind(events);
  // A generator's own `return` would wait for the next event, if one has been asked for.
  events.return = (value) => ((isLeft = true), handle?.cancel(), end(value));
  return events;
}

async function* eventsOf(
  body: ReadableStream,
  events: Fifo<ServerSentEvent>,
  handle: RequestHandle,
): AsyncGenerator<ServerSentEvent, void> {
  const reader = body.getReader();
  const isCancelled = (): boolean => handle.state === 'cancelled';
  try {
    for (let isOver = false; !isOver;) {
      isOver = await reader.read().then(
        ({ done }) => done,
        () => true,
      );
      // What has come before a failure is still yielded, but nothing after a cancel.
      while (events.size > 0 && !isCancelled()) yield events.shift()!;
    }
    await handle;
  } finally {
    reader.cancel().catch(ignore);
    handle.cancel();
  }
}
