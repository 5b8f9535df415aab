import { createReadStream } from 'node:fs';
import { access, constants, stat } from 'node:fs/promises';
import { Failure } from '../../kernel/errors.js';

export interface Part {
  readonly name: string;
  readonly filename: string | undefined;
  readonly type: string | undefined;
  readonly content: Buffer | Blob | FileOnDisk;
}

interface FileOnDisk {
  readonly path: string;
}

type Piece = Buffer | Blob | (FileOnDisk & { readonly size: number });

const LINE_END = Buffer.from('\r\n');
const READ_SIZE = 256 * 1024;

/** Lays parts out as multipart/form-data. Files are measured now, and read only as `chunks` is. */
export async function encodeMultipart(
  parts: readonly Part[],
  boundary: string,
): Promise<{ length: number; chunks: AsyncGenerator<Uint8Array> }> {
  const pieces: Piece[] = [];
  for (const part of parts) {
    const { content } = part;
    const piece = 'path' in content && !(content instanceof Blob) ? await measure(content.path) : content;
    pieces.push(Buffer.from(`--${boundary}\r\n${await headersOf(part)}\r\n`), piece, LINE_END);
  }
  pieces.push(Buffer.from(`--${boundary}--\r\n`));
  const length = pieces.reduce((sum, piece) => sum + (Buffer.isBuffer(piece) ? piece.length : piece.size), 0);
  return { length, chunks: read(pieces) };
}

async function headersOf({ name, filename, type }: Part): Promise<string> {
  let headers = `Content-Disposition: form-data; name=${quote(name)}`;
  if (filename !== undefined) {
    headers += `; filename=${quote(filename)}`;
    type ??=
      (await import('mime')).default.getType(filename.includes('.') ? filename : '') ??
      'application/octet-stream';
  }
  return type === undefined ? `${headers}\r\n` : `${headers}\r\nContent-Type: ${type}\r\n`;
}

/** As the HTML standard has it: raw UTF-8, with only the three characters that could end the value escaped. */
function quote(text: string): string {
  return `"${text.replaceAll(/["\r\n]/g, encodeURIComponent)}"`;
}

async function measure(path: string): Promise<Piece> {
  try {
    const stats = await stat(path);
    if (!stats.isFile()) throw new Error('it is not a regular file');
    await access(path, constants.R_OK);
    return { path, size: stats.size };
  } catch (error) {
    throw unreadable(path, error);
  }
}

async function* read(pieces: Piece[]): AsyncGenerator<Uint8Array> {
  for (const piece of pieces) {
    if (Buffer.isBuffer(piece)) yield piece;
    else if (piece instanceof Blob) yield* piece.stream() as AsyncIterable<Uint8Array>;
    else yield* readFile(piece.path, piece.size);
  }
}

async function* readFile(path: string, size: number): AsyncGenerator<Buffer> {
  let left = size;
  try {
    for await (const chunk of createReadStream(path, { highWaterMark: READ_SIZE }) as AsyncIterable<Buffer>) {
      left -= chunk.length;
      if (left < 0) break;
      yield chunk;
    }
    if (left !== 0) throw new Error('its size changed while it was being sent');
  } catch (error) {
    throw unreadable(path, error);
  }
}

function unreadable(path: string, error: unknown): Failure {
  return Failure.from(error, 'BODY_FAILED', `the file ${path} could not be read`);
}
