import { PassThrough, type Readable, type Transform } from 'node:stream';
import type { Zlib } from 'node:zlib';
import { codeOf, Failure, ignore } from '../model/errors.js';
import { EMPTY_BODY } from '../model/response.js';
import type { Coding } from './codings.js';
import type { BodyWriter, WriterListener } from './writer.js';

/** Up to these sizes, decoding in place is quicker than the trip to the thread pool. */
const SMALL_INPUT = 64 * 1024;
const SMALL_OUTPUT = { maxOutputLength: 512 * 1024 };
const STREAMING = { chunkSize: 64 * 1024 };

/** Undoes content encodings on the way to a writer. Back-pressure passes through it, so memory is bounded. */
export class Decoder implements BodyWriter {
  private readonly codings: Coding[];
  private readonly next: BodyWriter;
  private readonly listener: WriterListener;
  /** What came in the first turn of the event loop, in case that is all of it. */
  private held: Buffer[] = [];
  private input: PassThrough | undefined;
  private starting: NodeJS.Immediate | undefined;
  private readonly streams = new Set<Readable>();
  private over = false;

  constructor(codings: Coding[], next: BodyWriter, listener: WriterListener) {
    this.codings = codings;
    this.next = next;
    this.listener = listener;
  }

  write(chunk: Buffer): boolean {
    if (this.input) return this.input.write(chunk);
    if (this.held.push(chunk) === 1) this.starting = setImmediate(() => this.stream());
    return true;
  }

  whenDrained(callback: () => void): void {
    this.input?.once('drain', callback);
  }

  end(): void {
    if (this.input) return void this.input.end();
    clearImmediate(this.starting);
    let body: Buffer | undefined;
    try {
      body = this.decodeSmall();
    } catch (error) {
      return this.fail(error);
    }
    if (!body) return void this.stream().end();
    if (body.length > 0) this.next.write(body);
    this.finish();
  }

  abort(): void {
    this.over = true;
    clearImmediate(this.starting);
    for (const stream of this.streams) stream.destroy();
    this.next.abort();
  }

  private decodeSmall(): Buffer | undefined {
    let body: Buffer | undefined = this.held.length === 1 ? this.held[0]! : Buffer.concat(this.held);
    if (body.length > SMALL_INPUT) return undefined;
    try {
      for (const coding of this.codings) if (body?.length) body = coding.whole(body, SMALL_OUTPUT);
      return body;
    } catch (error) {
      if (codeOf(error) === 'ERR_BUFFER_TOO_LARGE') return undefined;
      throw error;
    }
  }

  private stream(): PassThrough {
    const input = (this.input = new PassThrough());
    this.streams.add(input);
    for (const chunk of this.held.splice(0)) input.write(chunk);
    this.pump(input).catch((error: unknown) => this.fail(error));
    return input;
  }

  private async pump(input: Readable): Promise<void> {
    let chunks: AsyncIterable<Buffer> = input;
    for (const coding of this.codings) chunks = this.undo(coding, chunks);
    for await (const chunk of chunks) {
      if (this.over) return;
      if (!this.next.write(chunk)) await new Promise<void>((resolve) => this.next.whenDrained(resolve));
    }
    this.finish();
  }

  /** One layer. It reads its source to the end even past its own data, so that a cut-off outer layer shows. */
  private async *undo(coding: Coding, source: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    const iterator = source[Symbol.asyncIterator]();
    let start: Buffer = EMPTY_BODY;
    while (start.length < 2) {
      const next = await iterator.next();
      if (next.done) break;
      start = Buffer.concat([start, next.value]);
    }
    while (start.length > 0 && !this.over) {
      const decoder = coding.stream(start, STREAMING).on('error', ignore);
      this.streams.add(decoder);
      const fed = feed(decoder, start, iterator);
      fed.catch((error: Error) => decoder.destroy(error));
      yield* decoder;
      this.streams.delete(decoder);
      const unused = await fed;
      start = coding.framed ? unused : EMPTY_BODY;
    }
    while (!(await iterator.next()).done);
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

/** Writes to a decoder until its data or the source ends, and returns what it left of the last chunk. */
async function feed(
  decoder: Transform & Zlib,
  start: Buffer,
  source: AsyncIterator<Buffer>,
): Promise<Buffer> {
  let given = 0;
  let proceed = ignore;
  // A decoder that fails never calls back for the write that it failed on.
  decoder.on('close', () => proceed());
  for (let next: IteratorResult<Buffer> = { value: start }; !next.done; next = await source.next()) {
    const chunk = next.value;
    given += chunk.length;
    await new Promise<unknown>((resolve) => decoder.write(chunk, (proceed = () => resolve(undefined))));
    if (decoder.bytesWritten < given) return chunk.subarray(decoder.bytesWritten - given);
  }
  decoder.end();
  return EMPTY_BODY;
}
