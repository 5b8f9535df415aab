import type { Transform } from 'node:stream';
import zlib from 'node:zlib';
import { Failure } from '../../kernel/errors.js';
import { promisify } from '../primitives/builtins.js';
import type { ByteReader } from './byte-reader.js';
import { gunzipMember, GZIP_MAGIC } from './gzip.js';

interface Limits {
  maxOutputLength?: number;
  chunkSize?: number;
}

export interface Coding {
  readonly name: string;
  /** Decodes data that is not empty, and leaves unread any junk that follows it. */
  stream(input: ByteReader): AsyncGenerator<Buffer>;
  /** Undefined, or a throw, if the data has to be streamed. */
  whole(data: Buffer, limits: Limits): Buffer | undefined;
  /** The same on another thread, for a format that tells how large its content is. */
  readonly sized?: { sizeOf(data: Buffer): number; whole(data: Buffer, limits: Limits): Promise<Buffer> };
}

interface Zstd {
  createZstdDecompress(limits: Limits): Transform & zlib.Zlib;
  zstdDecompressSync(data: Buffer, options: Limits & { info: true }): { buffer: Buffer; engine: zlib.Zlib };
}

/** Each layer costs a decoder's memory, and no honest server stacks more. */
const MOST_LAYERS = 5;

const STREAMING = { chunkSize: 64 * 1024 };
/** How a frame of zstd data starts, and how one that is to be skipped does. */
const ZSTD_START = /^(28(b5(2f(fd)?)?)?|5.2a(4d(18)?)?)$/;

/** Also reads zlib data, which some servers send under this name. */
const gzip: Coding = {
  name: 'gzip',
  async *stream(input) {
    if (!(await input.peek(2)).equals(GZIP_MAGIC)) return yield* input.through(zlib.createInflate(STREAMING));
    // A lone first byte of the magic number is a member that was cut off.
    do yield* gunzipMember(input, STREAMING);
    while (/^1f(8b)?$/.test((await input.peek(2)).toString('hex')));
  },
  whole: (data, limits) => zlib.unzipSync(data, limits),
  sized: {
    sizeOf: (data) => (data[0] === GZIP_MAGIC[0] && data.length > 4 ? data.readUInt32LE(data.length - 4) : 0),
    whole: promisify(zlib.gunzip),
  },
};

const deflate: Coding = {
  name: 'deflate',
  async *stream(input) {
    const create = isWrapped(await input.peek(2)) ? zlib.createInflate : zlib.createInflateRaw;
    yield* input.through(create(STREAMING));
  },
  whole: (data, limits) =>
    isWrapped(data) ? zlib.inflateSync(data, limits) : zlib.inflateRawSync(data, limits),
};

const brotli: Coding = {
  name: 'br',
  stream: (input) => input.through(zlib.createBrotliDecompress(STREAMING)),
  whole: (data, limits) => zlib.brotliDecompressSync(data, limits),
};

const IS_ZSTD_STRICT = reportsCutOffZstd();
const CODINGS = new Map([gzip, deflate, brotli, ...zstd()].map((coding) => [coding.name, coding]));

/** Chunks have been taken apart by the time a body is decoded. */
const NO_CODING = new Set(['identity', 'none', 'chunked']);

/** Where zstd's frames must be checked here, which is slower, it is decoded only for a caller who asks for it. */
export const ACCEPT_ENCODING = [...CODINGS.keys()]
  .filter((name) => name !== 'zstd' || IS_ZSTD_STRICT)
  .join(', ');

/** The codings that a header names, in the order they were applied. Undefined if any is unknown. */
export function codingsOf(header: string): Coding[] | undefined {
  const single = CODINGS.get(header);
  if (single) return [single];
  const layers = (header.toLowerCase().match(/[^\s,]+/g) ?? [])
    .filter((name) => !NO_CODING.has(name))
    .map((name) => CODINGS.get(name.replace(/^x-/, '')));
  if (!layers.every((coding) => coding !== undefined)) return undefined;
  if (layers.length <= MOST_LAYERS) return layers;
  throw new Failure('DECODE_FAILED', `the body has more than ${MOST_LAYERS} content encodings (decompress)`);
}

/** Whether deflate data has the zlib header that the standard asks for and some servers leave out. */
function isWrapped(start: Buffer): boolean {
  return start.length >= 2 && (start[0]! & 0x8f) === 0x08 && start.readUInt16BE(0) % 31 === 0;
}

/** Some versions of Node.js decode cut-off zstd data without an error. */
function reportsCutOffZstd(): boolean {
  try {
    (zlib as unknown as Partial<Zstd>).zstdDecompressSync?.(Buffer.from('28b52ffd200529000061', 'hex'), {
      info: true,
    });
    return false;
  } catch {
    return true;
  }
}

function zstd(): Coding[] {
  const native = zlib as unknown as Zstd;
  if (!('zstdDecompressSync' in zlib)) return [];
  const whole: Coding['whole'] = (data, limits) => {
    if (!IS_ZSTD_STRICT) return undefined;
    const { buffer, engine } = native.zstdDecompressSync(data, { ...limits, info: true });
    return engine.bytesWritten === data.length ? buffer : undefined;
  };
  async function* stream(input: ByteReader): AsyncGenerator<Buffer> {
    // A decoder reads only one frame.
    do
      yield* input.through(
        native.createZstdDecompress(STREAMING),
        IS_ZSTD_STRICT ? undefined : zstdFrame(input),
      );
    while (ZSTD_START.test((await input.peek(4)).toString('hex')));
  }
  return [{ name: 'zstd', stream, whole }];
}

/** One frame's bytes, found by its headers (RFC 8878, 3.1). Throws if it is cut off. */
async function* zstdFrame(input: ByteReader): AsyncGenerator<Buffer> {
  if ((await input.peek(1))[0] !== 0x28) {
    const head = await input.read(8);
    if (head.readUInt32LE() >>> 4 !== 0x184d2a5) throw new Error('it is not zstd data');
    await input.read(head.readUInt32LE(4));
    return;
  }
  const head = await input.read(5);
  const flags = head[4]!;
  const hasWindow = flags & 32 ? 0 : 1;
  yield Buffer.concat([
    head,
    await input.read(hasWindow + [0, 1, 2, 4][flags & 3]! + [1 - hasWindow, 2, 4, 8][flags >> 6]!),
  ]);
  for (let block = 0; !(block & 1);) {
    const start = await input.read(3);
    block = start.readUIntLE(0, 3);
    yield Buffer.concat([start, await input.read((block & 6) === 2 ? 1 : block >> 3)]);
  }
  if (flags & 4) yield await input.read(4);
}
