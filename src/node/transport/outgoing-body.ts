import { Failure } from '../../kernel/errors.js';
import type { HeaderMap } from '../../kernel/messages/headers.js';
import { nextTurn } from '../primitives/timers.js';
import type { Payload } from '../../kernel/body/upload.js';

/** A body goes out in pieces no larger than this, each of which shows that the upload is alive. */
export const SLICE = 64 * 1024;
/** A peer that keeps up never makes us wait, so timers and other requests get a turn this often. */
const BYTES_PER_TURN = 1024 * 1024;
/** What handling a chunk counts for in that, however small it is. */
const BYTES_PER_CHUNK = 8 * 1024;

export interface UploadWatcher {
  /** The first slice is about to be handed over. */
  onUploadStart(): void;
  onSlice(bytes: number): void;
  onUploadFailure(failure: Failure): void;
}

/** The length to announce: the data's own, or else what the caller's header says. */
export function lengthOf(payload: Payload | undefined, headers: HeaderMap): number | undefined {
  const actual = payload ? payload.length : 0;
  const header = headers['content-length'];
  if (header === undefined) return actual;
  if (actual === undefined || actual === Number(header)) return Number(header);
  throw new Failure(
    'INVALID_REQUEST',
    `headers.content-length is ${String(header)}, but the body has ${actual} bytes`,
  );
}

/** The data in slices. Nothing is read from it until the first is asked for. */
export async function* slices(
  data: Payload['data'],
  length: number | undefined,
  watcher: UploadWatcher,
): AsyncGenerator<Buffer> {
  let sent = 0;
  let work = 0;
  const rest = (): Promise<void> => ((work = 0), new Promise<void>(nextTurn));
  // A server acts once it has the announced length, so the last slice waits for the source to end well.
  let last: Buffer | undefined;
  try {
    for await (const chunk of typeof data === 'string' || Buffer.isBuffer(data) ? [data] : data) {
      const bytes = toBuffer(chunk);
      if (length !== undefined && sent + bytes.length > length) throw wrongLength('more', length);
      for (let offset = 0; offset < bytes.length; offset += SLICE) {
        const slice = bytes.subarray(offset, offset + SLICE);
        if (sent === 0) watcher.onUploadStart();
        sent += slice.length;
        // A source may reuse its buffer for the next chunk, and only a full slice is sure to be written by then.
        if (sent === length) last = Buffer.from(slice);
        else {
          yield slice.length < SLICE ? Buffer.from(slice) : slice;
          watcher.onSlice(slice.length);
        }
        if ((work += slice.length) >= BYTES_PER_TURN) await rest();
      }
      if ((work += BYTES_PER_CHUNK) >= BYTES_PER_TURN) await rest();
    }
    if (length !== undefined && sent < length) throw wrongLength('fewer', length);
  } catch (error) {
    const failure = Failure.from(error, 'BODY_FAILED', 'the body could not be read');
    watcher.onUploadFailure(failure);
    throw failure;
  }
  if (!last) return;
  watcher.onSlice(last.length);
  yield last;
}

function toBuffer(chunk: unknown): Buffer {
  if (typeof chunk === 'string') return Buffer.from(chunk);
  if (ArrayBuffer.isView(chunk)) return Buffer.from(chunk.buffer, chunk.byteOffset, chunk.byteLength);
  throw new Failure('BODY_FAILED', `the body gave a chunk of type ${typeof chunk}, not text or bytes`);
}

function wrongLength(how: string, length: number): Failure {
  return new Failure('BODY_FAILED', `the body has ${how} bytes than its content-length of ${length}`);
}
