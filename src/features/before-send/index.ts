import { bytesOf } from '../../kernel/body/upload.js';
import type { Link } from '../../kernel/chain/link.js';
import { Failure } from '../../kernel/errors.js';
import { copyHeaders, type HeaderMap } from '../../kernel/messages/headers.js';
import type { HttpResponse } from '../../kernel/messages/response.js';
import { readHeaders } from '../../kernel/options/headers.js';
import type { OutgoingRequest } from '../../kernel/types/request.js';
import { CONTROLS, type ExchangeControls } from './exchange-controls.js';

/** Runs the `beforeSend` hook, and sends the headers that it leaves. */
export const beforeSend: Link = async (request, next, call) => {
  const { handle, slot, target, stopped } = call;
  if (stopped) throw stopped;
  let { socketPath } = request;
  let onHead: ((head: HttpResponse) => void) | undefined;
  const outgoing: OutgoingRequest = {
    request: handle.request,
    url: request.href,
    method: request.method,
    headers: copyHeaders(request.headers),
    body: bytesOf(request.upload, request.payload),
  };
  const controls: ExchangeControls = {
    waitOutside: (wait) => slot.waitOutside(wait),
    useSocket: (path) => (socketPath = path),
    nameFileBy: (nameOf) => target?.nameBy?.(nameOf),
    onHead: (listener) => (onHead = listener),
  };
  Object.defineProperty(outgoing, CONTROLS, { value: controls });

  const spellings = { ...request.spellings };
  let headers: HeaderMap;
  try {
    await call.wait(request.settings.beforeSend!(outgoing));
    headers = readHeaders(outgoing.headers, spellings);
  } catch (error) {
    throw Failure.from(error, 'HOOK_FAILED', 'beforeSend failed');
  }
  const hooked: HeaderMap = {};
  for (const name in { ...request.headers, ...headers })
    if (String(headers[name]) !== String(request.headers[name])) hooked[name] = headers[name];
  const incoming = await next({ ...request, headers, hooked, spellings, socketPath }, call);
  onHead?.(incoming.response);
  return incoming;
};
