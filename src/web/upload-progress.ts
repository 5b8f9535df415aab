import type { Failure } from '../kernel/errors.js';
import type { Feature } from '../kernel/feature.js';
import { isBodiless } from '../kernel/messages/response.js';
import { notOnTheWeb } from './options.js';
import { type Uploader, Uploads } from './transport.js';

/** `onProgress` for uploads over 64 KiB, which go by XMLHttpRequest. */
export const uploadProgress: Feature<'uploadProgress'> = {
  name: 'uploadProgress',
  install(kernel) {
    kernel.stateOf(Uploads).uploader = uploader;
    return {};
  },
};

const uploader: Uploader = (init, refusal, isRequired, call) => {
  const obstacle = call.sender.settings.fetch ? 'through a fetch of your own' : xhrObstacle(init, refusal);
  if (isRequired && obstacle) throw notOnTheWeb(`onProgress for an upload ${obstacle}`);
  // It gives a response only when that is whole, which a mere listener must not force on a stream.
  if (obstacle || !(isRequired || (!call.target && call.kernel.reporter.wants('progress')))) return undefined;
  return ({ payload }, { signal }, onUpload, onActivity) =>
    sendByXhr({ ...init, signal }, payload!.data as XMLHttpRequestBodyInit, onUpload, onActivity);
};

function xhrObstacle(
  { credentials, mode = 'cors', referrer = 'about:client', referrerPolicy, keepalive }: RequestInit,
  refusal: Failure | undefined,
): string | undefined {
  if (typeof XMLHttpRequest === 'undefined') return 'without XMLHttpRequest';
  if (credentials === 'omit') return "with credentials: 'omit'";
  if (mode !== 'cors' || referrer !== 'about:client' || referrerPolicy || keepalive)
    return "with fetch's mode, referrer or keepalive";
  if (!refusal) return undefined;
  return refusal.code === 'BAD_REDIRECT'
    ? "with a service's own headers, unless sameOrigin: false lets a redirect take them elsewhere,"
    : 'that must not be redirected';
}

/** Sends a request by XMLHttpRequest, which alone tells of an upload's progress. It resolves once the response is whole. */
function sendByXhr(
  {
    method,
    url,
    headers,
    credentials,
    signal,
  }: Pick<Request, 'method' | 'url' | 'headers' | 'signal'> & RequestInit,
  body: XMLHttpRequestBodyInit,
  onUpload: (sent: number, total: number | undefined) => void,
  onDownload: () => void,
): Promise<Response> {
  return new Promise((resolve, reject) => {
    const xhr = new XMLHttpRequest();
    xhr.open(method, url);
    xhr.responseType = 'blob';
    xhr.withCredentials = credentials === 'include';
    for (const [name, value] of headers) xhr.setRequestHeader(name, value);
    xhr.upload.onprogress = ({ loaded, total, lengthComputable }) =>
      onUpload(loaded, lengthComputable ? total : undefined);
    xhr.onprogress = onDownload;
    xhr.onload = () => resolve(responseOf(xhr, method, url));
    xhr.onerror = xhr.onabort = xhr.ontimeout = () => reject(new TypeError('XMLHttpRequest failed'));
    signal.addEventListener('abort', () => xhr.abort());
    xhr.send(body);
  });
}

function responseOf(xhr: XMLHttpRequest, method: string, asked: string): Response {
  const { status, statusText, responseURL: url } = xhr;
  const response = new Response(isBodiless(method, status) ? null : (xhr.response as Blob));
  response.headers.delete('content-type');
  for (const [, name = '', value = ''] of xhr.getAllResponseHeaders().matchAll(/^([^:\r\n]+): (.*)/gm))
    response.headers.append(name, value);
  // The constructor takes only some of these. As for any response that may be of another origin, the length is unknown.
  for (const [name, value] of Object.entries({
    status,
    statusText,
    url,
    redirected: url !== asked,
    type: 'cors',
  }))
    Object.defineProperty(response, name, { value });
  return response;
}
