import type { Handle, HttpResponse, RequestObject } from '../index.js';
import { ApiError, type ApiErrorCode, reasonOf, STATUS_OF } from './api-error.js';
import { type Encoding, isFor, isRecord, JSON_ENCODING } from './encoding.js';
import type { CallOptions } from './options.js';

export interface Server {
  readonly url: string;
  readonly token: string | undefined;
  readonly encoding: Encoding;
}

/** One call over HTTP. Rejects with an `ApiError`. */
export async function callServer(
  { url, token, encoding }: Server,
  submit: (request: RequestObject) => Handle,
  name: string,
  payload: unknown,
  options: CallOptions,
): Promise<unknown> {
  let body: string | Uint8Array;
  try {
    body = encoding.encode(payload === undefined ? { name } : { name, payload });
  } catch (cause) {
    throw new ApiError('BAD_PAYLOAD', `The payload cannot be encoded: ${reasonOf(cause)}`, { cause });
  }
  const headers = {
    'content-type': encoding.contentType,
    ...(token && { authorization: `Bearer ${token}` }),
  };
  const { response } = await submit({
    ...options,
    url,
    method: 'POST',
    headers,
    body,
    failOnStatus: false,
    maxRedirects: 0,
    responseBody: 'keep',
  }).catch((cause: unknown) => Promise.reject(new ApiError('TRANSPORT_FAILED', reasonOf(cause), { cause })));

  const { value, error } = readAnswer(response, encoding);
  if (response.status === 200 && error === undefined) return value;
  if (!isRecord(error) || !Object.hasOwn(STATUS_OF, String(error.code))) throw strangeAnswer(response);
  throw new ApiError(error.code as ApiErrorCode, reasonOf(error));
}

function readAnswer(response: HttpResponse, own: Encoding): Record<string, unknown> {
  // A listener that does not know our encoding refuses in JSON.
  const encoding = [own, JSON_ENCODING].find((each) => isFor(each, response.headers['content-type']));
  let answer: unknown;
  try {
    answer = encoding?.decode(response.body);
  } catch (cause) {
    throw strangeAnswer(response, { cause });
  }
  // Any other field means that this is some other server's JSON, and no value of ours.
  if (isRecord(answer) && Object.keys(answer).every((key) => key === 'value' || key === 'error'))
    return answer;
  throw strangeAnswer(response);
}

function strangeAnswer({ status, headers }: HttpResponse, options?: { cause: unknown }): ApiError {
  const what = `status ${status}, ${headers.location ? 'a redirect' : `content type ${headers['content-type'] ?? 'none'}`}`;
  return new ApiError('TRANSPORT_FAILED', `The answer is not from an apiListener (${what})`, options);
}
