import { constants } from 'node:buffer';
import { EMPTY_BODY } from '../model/response.js';
import { type BodyWriter, tooLarge, type WriterListener } from './writer.js';

export const DEFAULT_MEMORY_LIMIT = 128 * 1024 * 1024;

export class MemoryWriter implements BodyWriter {
  private readonly limit: number;
  private readonly listener: WriterListener;
  // Most bodies come in one chunk, which then needs neither an array nor a copy.
  private first: Buffer = EMPTY_BODY;
  private chunks: Buffer[] | undefined = undefined;
  private size = 0;

  constructor(limit: number, listener: WriterListener) {
    this.limit = Math.min(limit, constants.MAX_LENGTH);
    this.listener = listener;
  }

  write(chunk: Buffer): boolean {
    this.size += chunk.length;
    if (this.size > this.limit) this.listener.onStoreFailure(tooLarge(this.limit));
    else if (this.first === EMPTY_BODY) this.first = chunk;
    else (this.chunks ??= [this.first]).push(chunk);
    return true;
  }

  whenDrained(callback: () => void): void {
    callback();
  }

  end(): void {
    this.listener.onStored(this.chunks ? Buffer.concat(this.chunks, this.size) : this.first);
  }

  abort(): void {
    this.first = EMPTY_BODY;
    this.chunks = undefined;
  }
}
