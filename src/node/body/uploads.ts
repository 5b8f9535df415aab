import { Readable } from 'node:stream';
import { alreadySent, type Payload, type Upload } from '../../kernel/body/upload.js';
import { hasMethods, isTagged } from '../../kernel/shapes.js';
import { adoptStream, holdStream, releaseStream } from './streams.js';

/** Sources that have been read from, by this request or any other. */
const consumed = new WeakSet<object>();

export function oneShotUpload(
  source: AsyncIterable<unknown>,
  labels?: Promise<Pick<Payload, 'type' | 'length'>>,
): Upload {
  adoptStream(source);
  holdStream(source);
  let payload: Payload | undefined;
  return {
    ready: undefined,
    replayable: false,
    get spent() {
      return isSpent(source);
    },
    async open() {
      if (isSpent(source)) throw alreadySent();
      payload = streamPayload(source);
      // Closed with the request, not the exchange: one that fails before reading leaves it for the next.
      return { ...payload, ...(await labels), close: undefined };
    },
    dispose: () => (payload ? payload.close?.() : releaseStream(source)),
  };
}

function isSpent(source: object): boolean {
  if (consumed.has(source)) return true;
  if (source instanceof Readable) return source.readableEnded && source.readableDidRead;
  return isTagged<Readable>(source, 'ReadableStream') && Readable.isDisturbed(source);
}

/** Closing the payload stops the source even while a read of it is pending. */
export function streamPayload(source: AsyncIterable<unknown>): Payload {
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
