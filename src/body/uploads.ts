import { Readable } from 'node:stream';
import { hasMethods, isTagged, refuse } from '../model/checks.js';
import { Failure, ignore, messageOf } from '../model/errors.js';
import type { Payload, Upload } from '../model/upload.js';
import { copyBytes } from './bytes.js';
import { Form, formFrom, snapshotForm } from './form.js';
import { adoptStream, holdStream, releaseStream } from './streams.js';

/** Sources that have been read from, by this request or any other. */
const consumed = new WeakSet<object>();

/** Reads the `body` option. Whatever the caller could still change is copied. */
export function toUpload(body: unknown): Upload {
  if (typeof body === 'string') return inMemory(body, 'text/plain;charset=UTF-8');
  if (typeof body === 'function') return replayable(() => fromFactory(body as () => unknown));
  if (body instanceof URLSearchParams) return inMemory(String(body), 'application/x-www-form-urlencoded');
  if (body instanceof Form) return replayable(snapshotForm(body));
  const bytes = copyBytes(body);
  if (bytes) return inMemory(bytes, undefined);
  if (isTagged<FormData>(body, 'FormData')) return toUpload(formFrom(body));
  if (hasMethods<Blob>(body, 'stream', 'arrayBuffer')) {
    const type = body.type || undefined;
    return replayable(() => Promise.resolve({ ...fromStream(body.stream()), type, length: body.size }));
  }
  if (hasMethods<AsyncIterable<unknown>>(body, Symbol.asyncIterator)) return oneShot(body);
  return refuse(
    'body',
    'text, bytes, a form, a Blob, a stream or a function (for an object, use json)',
    body,
  );
}

export function jsonUpload(value: unknown): Upload {
  let text: string | undefined;
  try {
    text = JSON.stringify(value);
  } catch (cause) {
    throw new TypeError(`json cannot be serialised: ${messageOf(cause).split('\n')[0]}`, { cause });
  }
  return inMemory(text ?? refuse('json', 'a value that JSON can hold', value), 'application/json');
}

/** The body of a WHATWG Request, which is left unread unless it was made from a stream. */
export function requestUpload(request: Request): Upload | undefined {
  if (request.body === null) return undefined;
  if (request.bodyUsed) throw new TypeError('the body of the Request has already been read');
  const clone = request.clone();
  let copy: Request;
  try {
    // The one way to ask where a body came from: the standard forbids this mode for bodies made from streams.
    copy = new (request.constructor as typeof Request)(clone, { method: 'POST', mode: 'no-cors' });
  } catch {
    // An unread clone would keep all of the stream in memory.
    releaseStream(clone.body);
    return oneShot(request.body);
  }
  let bytes: Promise<Payload> | undefined;
  return replayable(
    () => (bytes ??= copy.arrayBuffer().then((buffer) => whole(Buffer.from(buffer), undefined))),
  );
}

export function alreadySent(cause?: unknown): Failure {
  const advice = 'give body as a function that returns a new stream';
  return new Failure(
    'BODY_FAILED',
    `the body must be sent, but its stream has already been read; ${advice}`,
    cause,
  );
}

function whole(data: string | Buffer, type: string | undefined): Payload {
  return { type, length: Buffer.byteLength(data), data };
}

function inMemory(data: string | Buffer, type: string | undefined): Upload {
  const ready = whole(data, type);
  return { ready, replayable: true, spent: false, open: () => Promise.resolve(ready), dispose: ignore };
}

function replayable(open: () => Promise<Payload>): Upload {
  return { ready: undefined, replayable: true, spent: false, open, dispose: ignore };
}

function oneShot(source: AsyncIterable<unknown>): Upload {
  adoptStream(source);
  holdStream(source);
  let payload: Payload | undefined;
  return {
    ready: undefined,
    replayable: false,
    get spent() {
      return isSpent(source);
    },
    open() {
      if (isSpent(source)) return Promise.reject(alreadySent());
      payload = fromStream(source);
      // Closed with the request, not the exchange: one that fails before reading leaves it for the next.
      return Promise.resolve({ ...payload, close: undefined });
    },
    dispose: () => (payload ? payload.close?.() : releaseStream(source)),
  };
}

function isSpent(source: object): boolean {
  if (consumed.has(source)) return true;
  if (source instanceof Readable) return source.readableEnded && source.readableDidRead;
  return isTagged<Readable>(source, 'ReadableStream') && Readable.isDisturbed(source);
}

async function fromFactory(factory: () => unknown): Promise<Payload> {
  const made = factory();
  // Awaiting a stream would give it time to flow.
  const data: unknown = hasMethods<PromiseLike<unknown>>(made, 'then') ? await made : made;
  if (typeof data === 'function') refuse('what the body function returns', 'data', data);
  const upload = toUpload(data);
  const payload = await upload.open();
  return upload.replayable ? payload : { ...payload, close: () => upload.dispose() };
}

/** Closing the payload stops the source even while a read of it is pending. */
function fromStream(source: AsyncIterable<unknown>): Payload {
  let opened: unknown = source;
  async function* read(): AsyncGenerator {
    if (consumed.has(source)) throw alreadySent();
    consumed.add(source);
    if (hasMethods<ReadableStream<unknown>>(source, 'getReader')) {
      const reader = source.getReader();
      opened = reader;
      for (let next = await reader.read(); !next.done; next = await reader.read()) yield next.value;
    } else {
      yield* source instanceof Readable ? source.iterator({ destroyOnReturn: false }) : source;
    }
  }
  return { type: undefined, length: undefined, data: read(), close: () => releaseStream(opened) };
}
