import { type Bytes, EMPTY_BODY } from '../../platform.js';
import type { Call } from '../chain/call.js';
import { ByteList } from '../collections/byte-list.js';
import { ignore } from '../errors.js';
import type { HttpResponse, ResponseHead } from '../messages/response.js';
import { failsOn } from '../options/settings.js';
import {
  type BodyWriter,
  type Decoding,
  DEFAULT_MEMORY_LIMIT,
  MemoryWriter,
  tooLarge,
  type WriterListener,
} from './writer.js';

/**
 * The way from a response's bytes to the call's target, or to memory. Throws a `Failure` if there is none.
 * `encodedAs` is the head that names their codings, unless they are decoded already.
 */
export function openWriter(
  head: HttpResponse,
  length: number | undefined,
  encodedAs: ResponseHead | undefined,
  call: Call,
  listener: WriterListener,
): BodyWriter {
  const { settings } = call.sender;
  const target = isStreamed(head, call) ? call.target : undefined;
  const decoding =
    encodedAs && length !== 0
      ? settings.backend.decodingOf(encodedAs, settings, target?.keptCoding?.(head))
      : undefined;
  const inMemory = !target && settings.responseBody === 'keep';
  const limit = settings.maxResponseSize ?? (inMemory ? DEFAULT_MEMORY_LIMIT : Infinity);
  if (!decoding && length !== undefined && length > limit) throw tooLarge(limit);
  const writer = target
    ? target.open(head, decoding !== undefined, limit, listener, call)
    : inMemory
      ? new MemoryWriter(limit, listener)
      : discardingWriter(limit, listener);
  return decoding ? decoding(writer, listener, target !== undefined) : writer;
}

/** Whether a response's body goes to the call's target, where it cannot be taken back. */
export function isStreamed(response: ResponseHead, { target, sender }: Call): boolean {
  return target !== undefined && target.accepts(response) && !failsOn(response.status, sender.settings);
}

/** What can be decoded of the start of a body, until there are `size` bytes. */
export function decodeStart(start: Bytes, decoding: Decoding, size: number): Promise<Bytes> {
  return new Promise((resolve) => {
    const bytes = new ByteList();
    const end = (): void => {
      decoder.abort();
      resolve(bytes.take());
    };
    const write = (chunk: Bytes): boolean => (bytes.add(chunk), bytes.size < size || (end(), true));
    const decoder = decoding(
      { write, end, whenDrained: ignore, abort: ignore },
      { onStored: end, onStoreFailure: end },
      true,
    );
    decoder.write(start);
    decoder.end();
  });
}

function discardingWriter(limit: number, listener: WriterListener): BodyWriter {
  let size = 0;
  return {
    write(chunk) {
      if ((size += chunk.length) > limit) listener.onStoreFailure(tooLarge(limit));
      return true;
    },
    whenDrained: (callback) => callback(),
    end: () => listener.onStored(EMPTY_BODY),
    abort: ignore,
  };
}
