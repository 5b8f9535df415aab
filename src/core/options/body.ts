import { releaseStream } from '../../node/body/streams.js';
import {
  memoryUpload,
  oneShotUpload,
  replayableUpload,
  streamPayload,
  wholePayload,
} from '../../node/body/uploads.js';
import { messageOf } from '../errors.js';
import { hasMethods, isTagged } from '../shapes.js';
import type { Payload, Upload } from '../body/upload.js';
import { copyBytes } from '../../node/primitives/bytes.js';
import { refuse } from './checks.js';
import { type PackageForm, packageFormUpload } from '../../node/options/form-data.js';
import { Form, formFrom, snapshotForm } from '../../node/options/form.js';

/** Reads the `body` option. Whatever the caller could still change is copied. */
export function toUpload(body: unknown): Upload {
  if (typeof body === 'string') return memoryUpload(body, 'text/plain;charset=UTF-8');
  if (typeof body === 'function') return replayableUpload(() => fromFactory(body as () => unknown));
  if (body instanceof URLSearchParams) return memoryUpload(String(body), 'application/x-www-form-urlencoded');
  if (body instanceof Form) return replayableUpload(snapshotForm(body));
  const bytes = copyBytes(body);
  if (bytes) return memoryUpload(bytes, undefined);
  if (hasMethods<PackageForm>(body, 'getHeaders', 'getLength', 'pipe')) return packageFormUpload(body);
  if (isTagged<FormData>(body, 'FormData')) return toUpload(formFrom(body));
  if (hasMethods<Blob>(body, 'stream', 'arrayBuffer')) {
    const type = body.type || undefined;
    return replayableUpload(() =>
      Promise.resolve({ ...streamPayload(body.stream()), type, length: body.size }),
    );
  }
  if (hasMethods<AsyncIterable<unknown>>(body, Symbol.asyncIterator)) return oneShotUpload(body);
  return refuse(
    'body',
    'text, bytes, a form, a Blob, a stream or a function (for an object, use json)',
    body,
  );
}

export function jsonUpload(value: unknown): Upload {
  let text: string | undefined;
  try {
    text = JSON.stringify(value);
  } catch (cause) {
    throw new TypeError(`json cannot be serialised: ${messageOf(cause).split('\n')[0]}`, { cause });
  }
  return memoryUpload(text ?? refuse('json', 'a value that JSON can hold', value), 'application/json');
}

/** The body of a WHATWG Request, which is left unread unless it was made from a stream. */
export function requestUpload(request: Request): Upload | undefined {
  if (request.body === null) return undefined;
  if (request.bodyUsed) throw new TypeError('the body of the Request has already been read');
  const clone = request.clone();
  let copy: Request;
  try {
    // The one way to ask where a body came from: the standard forbids this mode for bodies made from streams.
    copy = new (request.constructor as typeof Request)(clone, { method: 'POST', mode: 'no-cors' });
  } catch {
    // An unread clone would keep all of the stream in memory.
    releaseStream(clone.body);
    return oneShotUpload(request.body);
  }
  let bytes: Promise<Payload> | undefined;
  return replayableUpload(
    () => (bytes ??= copy.arrayBuffer().then((buffer) => wholePayload(Buffer.from(buffer), undefined))),
  );
}

async function fromFactory(factory: () => unknown): Promise<Payload> {
  const made = factory();
  // Awaiting a stream would give it time to flow.
  const data: unknown = hasMethods<PromiseLike<unknown>>(made, 'then') ? await made : made;
  if (typeof data === 'function') refuse('what the body function returns', 'data', data);
  const upload = toUpload(data);
  const payload = await upload.open();
  return upload.replayable ? payload : { ...payload, close: () => upload.dispose() };
}
