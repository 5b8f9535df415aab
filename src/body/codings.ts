import type { Transform } from 'node:stream';
import zlib from 'node:zlib';
import { Failure } from '../model/errors.js';

interface Limits {
  maxOutputLength?: number;
  chunkSize?: number;
}

export interface Coding {
  readonly name: string;
  /** Whether the data may hold several frames, of which a decoder reads only one. */
  readonly framed?: boolean;
  /** `start` is the first two bytes, or all there is. */
  stream(start: Buffer, limits: Limits): Transform & zlib.Zlib;
  /** Undefined if the data has to be streamed. */
  whole(data: Buffer, limits: Limits): Buffer | undefined;
}

interface Zstd {
  createZstdDecompress(limits: Limits): Transform & zlib.Zlib;
  zstdDecompressSync(data: Buffer, options: Limits & { info: true }): { buffer: Buffer; engine: zlib.Zlib };
}

/** Each layer costs a decoder's memory, and no honest server stacks more. */
const MOST_LAYERS = 5;

/** Also reads zlib data, which some servers send under this name. */
const gzip: Coding = {
  name: 'gzip',
  stream: (_start, limits) => zlib.createUnzip(limits),
  whole: (data, limits) => zlib.unzipSync(data, limits),
};

const deflate: Coding = {
  name: 'deflate',
  stream: (start, limits) => (isWrapped(start) ? zlib.createInflate(limits) : zlib.createInflateRaw(limits)),
  whole: (data, limits) =>
    isWrapped(data) ? zlib.inflateSync(data, limits) : zlib.inflateRawSync(data, limits),
};

const brotli: Coding = {
  name: 'br',
  stream: (_start, limits) => zlib.createBrotliDecompress(limits),
  whole: (data, limits) => zlib.brotliDecompressSync(data, limits),
};

const CODINGS = new Map([gzip, deflate, brotli, ...zstd()].map((coding) => [coding.name, coding]));

export const ACCEPT_ENCODING = [...CODINGS.keys()].join(', ');

/** The codings to undo, in order. None if any is unknown: the body is then left as it was sent. */
export function codingsOf(contentEncoding: string): Coding[] | undefined {
  const single = CODINGS.get(contentEncoding);
  if (single) return [single];
  const names = contentEncoding.toLowerCase().match(/[^\s,]+/g) ?? [];
  const layers = names
    .filter((name) => name !== 'identity' && name !== 'none')
    .map((name) => CODINGS.get(name.replace(/^x-/, '')));
  if (layers.length === 0 || !layers.every((coding) => coding !== undefined)) return undefined;
  if (layers.length <= MOST_LAYERS) return layers.toReversed();
  throw new Failure('DECODE_FAILED', `the body has more than ${MOST_LAYERS} content encodings (decompress)`);
}

/** Whether deflate data has the zlib header that the standard asks for and some servers leave out. */
function isWrapped(start: Buffer): boolean {
  return start.length >= 2 && (start[0]! & 0x8f) === 0x08 && start.readUInt16BE(0) % 31 === 0;
}

/** Some versions of Node.js decode cut-off zstd data without an error. With those we do not offer it. */
function zstd(): Coding[] {
  const native = zlib as unknown as Zstd;
  if (!('zstdDecompressSync' in zlib)) return [];
  try {
    const cutOffFrame = Buffer.from('28b52ffd200529000061', 'hex');
    native.zstdDecompressSync(cutOffFrame, { info: true });
    return [];
  } catch {
    const whole: Coding['whole'] = (data, limits) => {
      const { buffer, engine } = native.zstdDecompressSync(data, { ...limits, info: true });
      return engine.bytesWritten === data.length ? buffer : undefined;
    };
    return [
      { name: 'zstd', framed: true, stream: (_start, limits) => native.createZstdDecompress(limits), whole },
    ];
  }
}
