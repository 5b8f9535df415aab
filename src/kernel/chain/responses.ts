import type { Bytes } from '../../platform.js';
import { isStreamed } from '../body/open-writer.js';
import { ignore } from '../errors.js';
import type { ReceivedResponse } from '../messages/response.js';
import type { Call } from './call.js';
import { type BodySource, IncomingResponse, MOST_HELD } from './incoming.js';
import type { Incoming, Outgoing } from './link.js';
import type { Slot } from './slot.js';

/**
 * Makes a response ready to be judged. A body that is kept in memory is read whole. With `peek`, the start of a
 * streamed error is put in `response.body`, and with `'short'` also of any body that may be short.
 */
export function withBody(
  incoming: Incoming,
  call: Call,
  peek: boolean | 'short',
): Incoming | Promise<Incoming> {
  const { response } = incoming;
  if (!isStreamed(response, call))
    return incoming instanceof WholeResponse
      ? incoming
      : incoming.read().then((whole) => new WholeResponse(incoming, whole));
  const isShown = peek && (response.status >= 400 || (peek === 'short' && mayBeShort(response)));
  return isShown ? incoming.peek().then((start) => (response.setBody(start), incoming)) : incoming;
}

/** JSON of unknown length counts, since it is seldom read in parts. */
function mayBeShort({ headers }: ReceivedResponse): boolean {
  const length = headers['content-length'];
  if (length !== undefined) return Number(length) < MOST_HELD;
  return /^[^;]*[/+]json\s*(;|$)/i.test(String(headers['content-type']));
}

/** The same exchange, with another head or another way to read its body. */
export function wrap(incoming: Incoming, response: ReceivedResponse, read: Incoming['read']): Incoming {
  return new WrappedResponse(incoming, response, read);
}

class WrappedResponse implements Incoming {
  readonly request: Outgoing;
  readonly slot: Slot;
  readonly response: ReceivedResponse;
  readonly read: Incoming['read'];
  private readonly inner: Incoming;

  constructor(inner: Incoming, response: ReceivedResponse, read: Incoming['read']) {
    this.request = inner.request;
    this.slot = inner.slot;
    this.response = response;
    this.read = read;
    this.inner = inner;
  }

  /** A `peek` may change it. */
  get isInMemory(): boolean {
    return this.inner.isInMemory;
  }

  get hasEnded(): boolean {
    return this.inner.hasEnded;
  }

  peek(): Promise<Bytes> {
    return this.inner.peek();
  }

  readAhead(onChunk: (size: number) => boolean): void {
    this.inner.readAhead(onChunk);
  }

  discard(): void {
    this.inner.discard();
  }
}

/** One whose body has been read into memory. */
class WholeResponse extends WrappedResponse {
  constructor(inner: Incoming, response: ReceivedResponse) {
    super(inner, response, () => Promise.resolve(response));
  }

  override get isInMemory(): boolean {
    return true;
  }

  override peek(): Promise<Bytes> {
    return Promise.resolve(this.response.body);
  }
}

const NO_EXCHANGE: BodySource = { pause: () => false, resume: ignore, close: ignore };

/** A response whose body is in memory, made to go wherever the call's bodies go. `isEncoded`: as it was on the wire. */
export function replay(
  request: Outgoing,
  response: ReceivedResponse,
  call: Call,
  body: Bytes = response.body,
  isEncoded = false,
): Incoming {
  const source = isEncoded ? NO_EXCHANGE : undefined;
  const incoming = new IncomingResponse(request, response, call, source, body.length, false);
  if (body.length > 0) incoming.push(body);
  incoming.end();
  return incoming;
}
