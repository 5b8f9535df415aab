import { PassThrough } from 'node:stream';
import { memoryUpload, type Upload } from '../../kernel/body/upload.js';
import { releaseStream } from '../body/streams.js';
import { oneShotUpload } from '../body/uploads.js';

/** A form of the npm package `form-data`, which is a stream of the old kind. */
export interface PackageForm extends NodeJS.EventEmitter {
  getHeaders(): Record<string, string>;
  getBuffer(): Buffer;
  getLength(callback: (error: unknown, length: number) => void): void;
  pipe(destination: PassThrough): unknown;
  /** Its parts. It has no public way to close the streams among them. */
  readonly _streams?: Part[];
  readonly _currentStream?: Part;
}

type Part = { source?: unknown } | null | undefined;

/** Its streams can be read once, whichever request does so. */
const streamed = new WeakSet<PackageForm>();

export function packageFormUpload(form: PackageForm): Upload {
  const type = form.getHeaders()['content-type'];
  const sources = [...(form._streams ?? []), form._currentStream].map((part) => part?.source).filter(Boolean);
  if (streamed.has(form))
    throw new TypeError('body is a form-data whose streams have been read; give a function that makes one');
  const bytes = sources.length === 0 ? bufferOf(form) : undefined;
  if (bytes) return memoryUpload(bytes, type);

  const stream = new PassThrough();
  // After an error, such as a missing file, the form would end as if it were whole.
  form.on('error', (error: Error) => stream.destroy(error));
  stream.on('close', () => sources.forEach((source) => releaseStream(source)));
  // Piping empties the list of parts, from which the length is reckoned.
  const labels = measure(form).then((length) => ({ type, length }));
  const upload = oneShotUpload(stream, labels);
  streamed.add(form);
  form.pipe(stream);
  return upload;
}

function bufferOf(form: PackageForm): Buffer | undefined {
  try {
    return form.getBuffer();
  } catch {
    return undefined;
  }
}

function measure(form: PackageForm): Promise<number | undefined> {
  return new Promise((resolve) => form.getLength((error, length) => resolve(error ? undefined : length)));
}
