import { crc32, createInflateRaw, type ZlibOptions } from 'node:zlib';
import type { ByteReader } from './byte-reader.js';

// Node.js takes whatever follows whole gzip data for a damaged member, and loses the output with it. So the
// members (RFC 1952) are walked here, and only their contents are left to zlib.

export const GZIP_MAGIC = Buffer.from([0x1f, 0x8b]);

const DEFLATE = 8;
const FLAGS = { headerCrc: 2, extra: 4, name: 8, comment: 16, reserved: 0xe0 };

/** Decodes one member, and checks it against its trailer. */
export async function* gunzipMember(input: ByteReader, options: ZlibOptions): AsyncGenerator<Buffer> {
  await skipHeader(input);
  let checksum = 0;
  let size = 0;
  for await (const chunk of input.through(createInflateRaw(options))) {
    checksum = crc32(chunk, checksum);
    size += chunk.length;
    yield chunk;
  }
  const trailer = await input.read(8);
  if (trailer.readUInt32LE(0) !== checksum) throw new Error('incorrect data check');
  if (trailer.readUInt32LE(4) !== size % 2 ** 32) throw new Error('incorrect length check');
}

async function skipHeader(input: ByteReader): Promise<void> {
  const [, , method, flags = 0] = await input.read(10);
  if (method !== DEFLATE || flags & FLAGS.reserved) throw new Error('incorrect header');
  if (flags & FLAGS.extra) await input.read((await input.read(2)).readUInt16LE());
  if (flags & FLAGS.name) await input.skipPast(0);
  if (flags & FLAGS.comment) await input.skipPast(0);
  if (flags & FLAGS.headerCrc) await input.read(2);
}
