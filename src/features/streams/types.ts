import type { HttpResponse } from '../../kernel/messages/response.js';
import type { Handle } from '../../kernel/types/outcome.js';
import type { SubmittedRequest } from '../../kernel/types/request.js';
import type { Stats } from '../../kernel/types/stats.js';
import type { StreamedBody } from '../../platform.js';

/** A response whose head has arrived: the value of the promise from `client.stream`. */
export interface StreamResult<Context = unknown> {
  request: SubmittedRequest<Context>;
  /** The final response. Its own `body` stays empty. */
  response: HttpResponse;
  /** The decoded bytes. A failure destroys it with the `RequestError`, and destroying it cancels the request. */
  body: StreamedBody;
  /** Valid up to the head, and completed when the request ends. */
  stats: Stats;
}

/** One request of `client.stream`. Its promise resolves at the head, and the rest is about the whole request. */
export type StreamHandle<Context = unknown> = Handle<Context, StreamResult<Context>>;

/** One event of `sse`. */
export interface ServerSentEvent {
  /** Its type, which is `'message'` if it names none. */
  event: string;
  /** Its lines, joined by line feeds. */
  data: string;
  /** The last id that the stream has given, with this event or an earlier one. */
  id: string | undefined;
}
