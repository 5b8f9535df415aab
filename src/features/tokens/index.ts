import type { Link } from '../../kernel/chain/link.js';
import type { RequestHandle } from '../../kernel/handle.js';

/** If a request's new token is refused too, a third would fare no better. */
const renewed = new WeakSet<RequestHandle>();

/** After a 401, sends the request once more with a new bearer token. Admission waits for that token. */
export const renewToken: Link = async (request, next, call) => {
  const { tokens, reporter } = call.services;
  const incoming = await next(request, call);
  const { token, headers } = incoming.request;
  if (incoming.response.status !== 401 || !token || headers.authorization !== token.header) return incoming;
  if (renewed.has(call.handle)) return incoming;
  tokens.sourceFor(request.settings, request)!.expire(token);
  if (request.upload?.replayable === false) return incoming;
  renewed.add(call.handle);
  incoming.discard();
  call.keepResponse(incoming.response);
  reporter.log?.(call.handle, 'sending again with a new token');
  return next(request, call);
};

/** Adds the token as it is at the moment of sending, however long the request has waited. */
export const addToken: Link = (request, next, call) => {
  const token = call.services.tokens.sourceFor(request.settings, request)?.latest;
  if (!token) return next(request, call);
  return next({ ...request, token, headers: { ...request.headers, authorization: token.header } }, call);
};
