import { PassThrough, type Readable, type Transform } from 'node:stream';
import type { BodyWriter, Decoding, WriterListener } from '../../kernel/body/writer.js';
import { ByteList } from '../../kernel/collections/byte-list.js';
import { Failure } from '../../kernel/errors.js';
import type { ResponseHead } from '../../kernel/messages/response.js';
import type { Settings } from '../../kernel/options/settings.js';
import { afterRealDelay, nextTurn } from '../primitives/timers.js';
import { ByteReader } from './byte-reader.js';
import { type Coding, codingsOf } from './codings.js';

/** Up to this much is gathered, for up to this long, to be decoded in one piece if it is all. */
const MOST_HELD = 256 * 1024;
const LONGEST_HOLD = 200;
/** Up to this size, decoding in place takes a tenth of a millisecond, as the trip to the thread pool does. */
const SMALL_OUTPUT = 64 * 1024;
/** The most room that is made on the server's word. */
const LARGEST_WHOLE = 4 * 1024 * 1024;

/** Undoes content encodings on the way to a writer. Back-pressure passes through it, so memory is bounded. */
export class Decoder implements BodyWriter {
  private readonly codings: Coding[];
  private readonly next: BodyWriter;
  private readonly listener: WriterListener;
  /** Whether someone sees the body as it comes. It is then held for no more than a turn of the event loop. */
  private readonly isWatched: boolean;
  private readonly held = new ByteList();
  private input: PassThrough | undefined;
  private readonly streams = new Set<Transform>();
  private over = false;

  constructor(codings: Coding[], next: BodyWriter, listener: WriterListener, isWatched: boolean) {
    this.isWatched = isWatched;
    this.codings = codings;
    this.next = next;
    this.listener = listener;
  }

  write(chunk: Buffer): boolean {
    if (this.input) return this.input.write(chunk);
    const { held } = this;
    const release = (): unknown => this.over || held.size === 0 || this.stream(held.take());
    if (held.size === 0)
      nextTurn(() => (this.isWatched || held.size === 0 ? release() : afterRealDelay(LONGEST_HOLD, release)));
    held.add(chunk);
    if (held.size > MOST_HELD) this.stream(held.take());
    return true;
  }

  whenDrained(callback: () => void): void {
    this.input?.once('drain', callback);
  }

  end(): void {
    if (this.input) return void this.input.end();
    const bytes = this.held.take();
    const { sized } = this.codings[0]!;
    const size = this.codings.length === 1 && sized ? sized.sizeOf(bytes) : 0;
    if (size <= SMALL_OUTPUT || size > LARGEST_WHOLE) return this.deliver(this.decodeSmall(bytes), bytes);
    // With a byte to spare, it all lands in one buffer, and is never copied.
    sized!.whole(bytes, { chunkSize: size + 1, maxOutputLength: size }).then(
      (body) => this.deliver(body, bytes),
      () => this.deliver(undefined, bytes),
    );
  }

  abort(): void {
    this.over = true;
    for (const stream of this.streams) stream.destroy();
    this.next.abort();
  }

  /** Without a body, the data is too large or not plainly whole. Streaming then decodes it, or finds what is wrong. */
  private deliver(body: Buffer | undefined, encoded: Buffer): void {
    if (this.over) return;
    if (!body) return void this.stream(encoded).end();
    if (body.length > 0) this.next.write(body);
    this.finish();
  }

  private decodeSmall(bytes: Buffer): Buffer | undefined {
    let body: Buffer | undefined = bytes;
    if (body.length > SMALL_OUTPUT / 2) return undefined;
    try {
      for (const coding of this.codings)
        if (body?.length) body = coding.whole(body, { maxOutputLength: SMALL_OUTPUT });
      return body;
    } catch {
      return undefined;
    }
  }

  private stream(start: Buffer): PassThrough {
    const input = (this.input = new PassThrough());
    this.streams.add(input);
    input.write(start);
    this.pump(input).catch((error: unknown) => this.fail(error));
    return input;
  }

  private async pump(input: Readable): Promise<void> {
    let chunks: AsyncIterable<Buffer> = input;
    for (const coding of this.codings) chunks = undo(coding, new ByteReader(chunks, this.streams));
    for await (const chunk of chunks) {
      if (this.over) return;
      if (!this.next.write(chunk)) await new Promise<void>((resolve) => this.next.whenDrained(resolve));
    }
    this.finish();
  }

  private finish(): void {
    if (this.over) return;
    this.over = true;
    this.next.end();
  }

  private fail(error: unknown): void {
    if (this.over) return;
    const names = this.codings.map(({ name }) => name).join(' and ');
    this.listener.onStoreFailure(
      Failure.from(error, 'DECODE_FAILED', `the body is not valid ${names} (decompress)`),
    );
  }
}

/** One layer. It reads its source to the end even past its own data, so that a cut-off outer layer shows. */
async function* undo(coding: Coding, input: ByteReader): AsyncGenerator<Buffer> {
  if ((await input.peek(1)).length > 0) yield* coding.stream(input);
  await input.skipRest();
}

/** How to undo a response's codings, but for `kept`. Undefined if there are none. */
export function decodingOf(
  head: ResponseHead,
  { decompress }: Settings,
  kept?: string,
): Decoding | undefined {
  const codings = codingsToUndo(head, decompress, kept);
  return codings && ((next, listener, isWatched) => new Decoder(codings, next, listener, isWatched));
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
