import { type Bytes, LARGEST_BODY } from '../../platform.js';
import { ByteList } from '../collections/byte-list.js';
import { type BodyWriter, tooLarge, type WriterListener } from './writer.js';

export const DEFAULT_MEMORY_LIMIT = 128 * 1024 * 1024;

export class MemoryWriter implements BodyWriter {
  private readonly limit: number;
  private readonly listener: WriterListener;
  private bytes = new ByteList();

  constructor(limit: number, listener: WriterListener) {
    this.limit = Math.min(limit, LARGEST_BODY);
    this.listener = listener;
  }

  write(chunk: Bytes): boolean {
    if (this.bytes.size + chunk.length > this.limit) this.listener.onStoreFailure(tooLarge(this.limit));
    else this.bytes.add(chunk);
    return true;
  }

  whenDrained(callback: () => void): void {
    callback();
  }

  end(): void {
    this.listener.onStored(this.bytes.take());
  }

  abort(): void {
    this.bytes = new ByteList();
  }
}
