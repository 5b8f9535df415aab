import type { ResponseHead } from '../model/response.js';
import { codingsOf } from './codings.js';
import { Decoder } from './decoder.js';
import {
  DEFAULT_MEMORY_LIMIT,
  type Destination,
  MemoryDestination,
  type Output,
  type Receiver,
  tooLarge,
} from './destination.js';

/** The way from the wire to `output`, or to memory without one. Throws a `Failure` if there is none. */
export function openDestination(
  head: ResponseHead,
  length: number | undefined,
  settings: { readonly decompress: boolean; readonly maxResponseSize: number | undefined },
  output: Output | undefined,
  receiver: Receiver,
): Destination {
  const { 'content-encoding': content = '', 'transfer-encoding': transfer } = head.headers;
  const encoding =
    transfer && transfer !== 'chunked' ? `${content},${transfer.replace(/chunked/i, '')}` : content;
  const codings = encoding && length !== 0 && settings.decompress ? codingsOf(encoding) : undefined;
  const limit = settings.maxResponseSize ?? (output ? Infinity : DEFAULT_MEMORY_LIMIT);
  if (!codings && length !== undefined && length > limit) throw tooLarge(limit);
  const destination = output
    ? output.open(head, codings !== undefined, limit, receiver)
    : new MemoryDestination(limit, receiver);
  return codings ? new Decoder(codings, destination, receiver) : destination;
}
