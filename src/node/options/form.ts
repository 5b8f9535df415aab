import { randomBytes } from 'node:crypto';
import { basename } from 'node:path';
import { Readable } from 'node:stream';
import type { Payload } from '../../kernel/body/upload.js';
import { checkFields, checkText, refuse } from '../../kernel/options/checks.js';
import { encodeMultipart, type Part } from '../body/multipart.js';
import { copyBytes } from '../primitives/bytes.js';
import { checkPath } from './path.js';

/** How one part of a `Form` is labelled. */
export interface PartOptions {
  /** Its Content-Type. With a file name, the default follows the extension. */
  type?: string | undefined;
  /** The file name to send. With one, servers treat the part as a file. */
  filename?: string | undefined;
}

/** Fixes a form's parts as they are now, and returns a maker of its data. */
export let snapshotForm: (form: Form) => () => Promise<Payload>;

/** A multipart/form-data body whose files are streamed from disk. It can be sent any number of times. */
export class Form implements AsyncIterable<Uint8Array> {
  readonly #boundary = `multiclient-${randomBytes(16).toString('hex')}`;
  readonly #parts: Part[] = [];

  static {
    snapshotForm = (form) => {
      const parts = [...form.#parts];
      return async () => {
        const { length, chunks } = await encodeMultipart(parts, form.#boundary);
        return { type: form.contentType, length, data: chunks };
      };
    };
  }

  /** The Content-Type header, with the boundary. */
  get contentType(): string {
    return `multipart/form-data; boundary=${this.#boundary}`;
  }

  /** Adds a field from text or bytes. */
  add(name: string, value: string | ArrayBuffer | ArrayBufferView | Blob, options: PartOptions = {}): this {
    const { type, filename } = readPartOptions(options);
    const content =
      typeof value === 'string' ? Buffer.from(value) : value instanceof Blob ? value : copyBytes(value);
    if (!content) refuse(`the value of the form field "${name}"`, 'text or bytes', value);
    const ownType = value instanceof Blob && value.type ? value.type : undefined;
    this.#parts.push({ name: readName(name), filename, type: type ?? ownType, content });
    return this;
  }

  /** Adds a file, or several under one name. Each is read when the form is sent. */
  addFile(name: string, paths: string | URL | readonly (string | URL)[], options: PartOptions = {}): this {
    const { type, filename } = readPartOptions(options);
    for (const path of [paths].flat().map((given) => checkPath('path', given))) {
      this.#parts.push({
        name: readName(name),
        filename: filename ?? basename(path),
        type,
        content: { path },
      });
    }
    return this;
  }

  /** Adds a plain field whose value is read from a file when the form is sent. */
  addFileContent(name: string, path: string | URL, options: PartOptions = {}): this {
    const { type, filename } = readPartOptions(options);
    const content = { path: checkPath('path', path) };
    this.#parts.push({ name: readName(name), filename, type, content });
    return this;
  }

  /** The encoded size in bytes. Files are measured, not read. */
  async length(): Promise<number> {
    return (await encodeMultipart([...this.#parts], this.#boundary)).length;
  }

  /** The whole encoded form, in memory. */
  async toBuffer(): Promise<Buffer> {
    return Buffer.concat((await this.stream().toArray()) as Buffer[]);
  }

  /** The encoded form as a new stream. */
  stream(): Readable {
    return Readable.from(this, { objectMode: false });
  }

  async *[Symbol.asyncIterator](): AsyncIterator<Uint8Array> {
    yield* (await encodeMultipart([...this.#parts], this.#boundary)).chunks;
  }
}

/** Line ends in names and text become CRLF, as the standard says for `FormData`. */
export function formFrom(data: FormData): Form {
  const form = new Form();
  for (const [name, value] of data) {
    if (typeof value === 'string') form.add(toCrlf(name), toCrlf(value));
    else form.add(toCrlf(name), value, { filename: value.name });
  }
  return form;
}

function toCrlf(text: string): string {
  return text.replaceAll(/\r\n?|\n/g, '\r\n');
}

function readName(name: unknown): string {
  return typeof name === 'string' ? name : refuse('the name of a form field', 'a string', name);
}

function readPartOptions(options: unknown): PartOptions {
  const { type, filename } = checkFields('the options of a form field', options, ['type', 'filename']);
  if (filename !== undefined && typeof filename !== 'string') refuse('filename', 'a string', filename);
  if (type !== undefined && /[^\x20-\x7e]/.test(checkText('type', type))) {
    throw new TypeError('type holds a line break or another character that a header cannot');
  }
  return { type: type as string | undefined, filename };
}
