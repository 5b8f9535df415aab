import { ignore } from '../../core/errors.js';
import { EMPTY_BODY, type HttpResponse, type ResponseHead } from '../../core/messages/response.js';
import { type Coding, codingsOf } from '../decoding/codings.js';
import { Decoder } from '../decoding/decoder.js';
import { DEFAULT_MEMORY_LIMIT, MemoryWriter } from '../../core/body/memory-writer.js';
import { type BodyTarget, type BodyWriter, tooLarge, type WriterListener } from '../../core/body/writer.js';

interface BodySettings {
  readonly decompress: boolean;
  readonly maxResponseSize: number | undefined;
  readonly responseBody: string;
}

/** The way from the wire to `bodyTarget`, or to memory without one. Throws a `Failure` if there is none. */
export function openWriter(
  head: HttpResponse,
  length: number | undefined,
  settings: BodySettings,
  bodyTarget: BodyTarget | undefined,
  listener: WriterListener,
): BodyWriter {
  const codings =
    length === 0 ? undefined : codingsToUndo(head, settings.decompress, bodyTarget?.keptCoding?.(head));
  const inMemory = !bodyTarget && settings.responseBody === 'keep';
  const limit = settings.maxResponseSize ?? (inMemory ? DEFAULT_MEMORY_LIMIT : Infinity);
  if (!codings && length !== undefined && length > limit) throw tooLarge(limit);
  const writer = bodyTarget
    ? bodyTarget.open(head, codings !== undefined, limit, listener)
    : inMemory
      ? new MemoryWriter(limit, listener)
      : discardingWriter(limit, listener);
  return codings ? new Decoder(codings, writer, listener, bodyTarget !== undefined) : writer;
}

/** Outermost first, or undefined for none. An unknown coding leaves the body as it was sent. */
function codingsToUndo(
  { headers }: ResponseHead,
  decompress: boolean,
  kept: string | undefined,
): Coding[] | undefined {
  const { 'content-encoding': content, 'transfer-encoding': transfer = 'chunked' } = headers;
  if (content === undefined && transfer === 'chunked') return undefined;
  // A transfer coding belongs to the connection, and not to the content that `decompress` is about.
  const outer = transfer === 'chunked' ? [] : codingsOf(transfer);
  if (!outer) return undefined;
  const inner = (decompress && content && codingsOf(content)) || [];
  const codings = [...inner.slice(inner[0]?.name === kept ? 1 : 0), ...outer];
  return codings.length > 0 ? codings.toReversed() : undefined;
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
