import { copyBytes, viewBytes } from '../../platform.js';
import { memoryUpload, type Payload, replayableUpload, type Upload, wholePayload } from '../body/upload.js';
import { messageOf } from '../errors.js';
import { hasMethods } from '../shapes.js';
import { refuse } from './checks.js';
import type { Backend } from './readers.js';

/** Reads the `body` option. Whatever the caller could still change is copied. */
export function toUpload(body: unknown, backend: Backend): Upload {
  if (typeof body === 'string') return memoryUpload(body, 'text/plain;charset=UTF-8');
  if (typeof body === 'function') return replayableUpload(() => fromFactory(body as () => unknown, backend));
  if (body instanceof URLSearchParams) return memoryUpload(String(body), 'application/x-www-form-urlencoded');
  const bytes = copyBytes(body);
  if (bytes) return memoryUpload(bytes, undefined);
  return (
    backend.streamedUpload(body) ??
    refuse('body', 'text, bytes, a form, a Blob, a stream or a function (for an object, use json)', body)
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
export function requestUpload(request: Request, backend: Backend): Upload | undefined {
  if (request.body === null) return undefined;
  if (request.bodyUsed) throw new TypeError('the body of the Request has already been read');
  const clone = request.clone();
  let copy: Request;
  try {
    // The one way to ask where a body came from: the standard forbids this mode for bodies made from streams.
    copy = new (request.constructor as typeof Request)(clone, { method: 'POST', mode: 'no-cors' });
  } catch {
    // An unread clone would keep all of the stream in memory.
    backend.releaseStream(clone.body);
    return backend.streamedUpload(request.body);
  }
  let bytes: Promise<Payload> | undefined;
  const upload = replayableUpload(
    () => (bytes ??= copy.arrayBuffer().then((buffer) => wholePayload(viewBytes(buffer), undefined))),
  );
  return { ...upload, largestShown: 1024 * 1024 };
}

async function fromFactory(factory: () => unknown, backend: Backend): Promise<Payload> {
  const made = factory();
  // Awaiting a stream would give it time to flow.
  const data: unknown = hasMethods<PromiseLike<unknown>>(made, 'then') ? await made : made;
  if (typeof data === 'function') refuse('what the body function returns', 'data', data);
  const upload = toUpload(data, backend);
  const payload = await upload.open();
  return upload.replayable ? payload : { ...payload, close: () => upload.dispose() };
}
