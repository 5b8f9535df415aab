import { isBodiless } from '../kernel/messages/response.js';

/** Sends a request by XMLHttpRequest, which alone tells of an upload's progress. It resolves once the response is whole. */
export function sendByXhr(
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
    xhr.onerror = xhr.onabort = () => reject(new TypeError('XMLHttpRequest failed'));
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
