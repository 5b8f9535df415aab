import type { ResponseHead } from '../model/response.js';
import { codingsOf } from './codings.js';
import { Decoder } from './decoder.js';
import { DEFAULT_MEMORY_LIMIT, MemoryWriter } from './memory-writer.js';
import { type BodyTarget, type BodyWriter, tooLarge, type WriterListener } from './writer.js';

/** The way from the wire to `bodyTarget`, or to memory without one. Throws a `Failure` if there is none. */
export function openWriter(
  head: ResponseHead,
  length: number | undefined,
  settings: { readonly decompress: boolean; readonly maxResponseSize: number | undefined },
  bodyTarget: BodyTarget | undefined,
  listener: WriterListener,
): BodyWriter {
  const { 'content-encoding': content = '', 'transfer-encoding': transfer } = head.headers;
  const encoding =
    transfer && transfer !== 'chunked' ? `${content},${transfer.replace(/chunked/i, '')}` : content;
  const codings = encoding && length !== 0 && settings.decompress ? codingsOf(encoding) : undefined;
  const limit = settings.maxResponseSize ?? (bodyTarget ? Infinity : DEFAULT_MEMORY_LIMIT);
  if (!codings && length !== undefined && length > limit) throw tooLarge(limit);
  const writer = bodyTarget
    ? bodyTarget.open(head, codings !== undefined, limit, listener)
    : new MemoryWriter(limit, listener);
  return codings ? new Decoder(codings, writer, listener) : writer;
}
