import { openUpload, type Payload, readIn, type Upload } from '../body/upload.js';
import { ignore } from '../errors.js';
import type { HeaderMap } from '../messages/headers.js';
import type { Call } from './call.js';
import type { Incoming, Link, Outgoing, Send } from './link.js';

/** Opens the body for one exchange, and adds the headers that follow from it and from `decompress`. */
export const prepare: Link = (request, next, call) => {
  const { upload } = request;
  return upload && !upload.ready
    ? sendOpened(request, upload, next, call)
    : next(withPayload(request, upload?.ready), call);
};

async function sendOpened(request: Outgoing, upload: Upload, next: Send, call: Call): Promise<Incoming> {
  if (call.stopped) throw call.stopped;
  const opening = openUpload(upload);
  try {
    return await next(withPayload(request, readIn(call.handle, await call.wait(opening))), call);
  } catch (error) {
    opening.then((payload) => payload.close?.(), ignore);
    throw error;
  }
}

function withPayload(request: Outgoing, payload: Payload | undefined): Outgoing {
  const { decompress, backend } = request.settings;
  // A range of compressed bytes cannot be decoded.
  const accepted = decompress && request.headers.range === undefined ? backend.acceptEncoding : undefined;
  const headers: HeaderMap = Object.assign({ 'accept-encoding': accepted }, request.headers);
  if (payload?.type !== undefined) headers['content-type'] = contentTypeOf(headers, payload.type);
  return { ...request, headers, payload };
}

/** The body's own type, unless the caller has set or removed the header. */
function contentTypeOf(headers: HeaderMap, type: string): HeaderMap[string] {
  const boundary = /^multipart\/form-data(; boundary=.*)/.exec(type)?.[1];
  if (!boundary) return 'content-type' in headers ? headers['content-type'] : type;
  // No form can be read without its own boundary, so of the caller's type only a multipart subtype is kept.
  const chosen = String(headers['content-type']).replace(/;\s*boundary=[^;]*/i, '');
  return /^multipart\//i.test(chosen) ? chosen + boundary : type;
}
