import { replayableUpload, type Upload } from '../../kernel/body/upload.js';
import { hasMethods, isTagged } from '../../kernel/shapes.js';
import { oneShotUpload, streamPayload } from '../body/uploads.js';
import { type PackageForm, packageFormUpload } from './form-data.js';
import { Form, formFrom, snapshotForm } from './form.js';

/** The kinds of `body` that are streamed. Undefined for any other. */
export function streamedUpload(body: unknown): Upload | undefined {
  if (body instanceof Form) return replayableUpload(snapshotForm(body));
  if (hasMethods<PackageForm>(body, 'getHeaders', 'getLength', 'pipe')) return packageFormUpload(body);
  if (isTagged<FormData>(body, 'FormData')) return streamedUpload(formFrom(body));
  if (hasMethods<Blob>(body, 'stream', 'arrayBuffer')) {
    const type = body.type || undefined;
    return replayableUpload(() =>
      Promise.resolve({ ...streamPayload(body.stream()), type, length: body.size }),
    );
  }
  return hasMethods<AsyncIterable<unknown>>(body, Symbol.asyncIterator) ? oneShotUpload(body) : undefined;
}
