import { bytesOf, type Payload } from '../../kernel/body/upload.js';
import type { Incoming, Outgoing } from '../../kernel/chain/link.js';
import { secretsAmong, staysAtOrigin } from '../../kernel/chain/redirects.js';
import { wrap } from '../../kernel/chain/responses.js';
import { Failure } from '../../kernel/errors.js';
import { copyHeaders, type HeaderMap } from '../../kernel/messages/headers.js';
import {
  type HttpResponse,
  isBodiless,
  passCharge,
  ReceivedResponse,
  type ResponseHead,
} from '../../kernel/messages/response.js';
import { authorizationOf, hrefOf } from '../../kernel/messages/url.js';
import { checkFields, checkObject, refuse } from '../../kernel/options/checks.js';
import { readHeaders, readResponseHeaders } from '../../kernel/options/headers.js';
import { applyOptions, layerOver, type Options } from '../../kernel/options/layers.js';
import { checkOrigin } from '../../kernel/options/request.js';
import { parseHttpUrl } from '../../kernel/options/url.js';
import { isTagged } from '../../kernel/shapes.js';
import { concatBytes, copyBytes, EMPTY_BODY, encodeText } from '../../platform.js';
import type { InterceptedRequest } from './types.js';

// What interceptors are shown, and the checks of what they give back.

const FIELDS = ['url', 'method', 'headers', 'body', 'context', 'limitKey', 'cost', 'priority'];

type Shown = InterceptedRequest & { headers: HeaderMap };

/** `payload` is its body, if that is in memory. */
export function showRequest(request: Outgoing, payload: Payload | undefined, context: unknown): Shown {
  const { href: url, method, upload, settings } = request;
  const { limitKey, cost, priority } = settings;
  const headers = copyHeaders(request.headers);
  if (payload?.type && !('content-type' in request.headers)) headers['content-type'] = payload.type;
  return { url, method, headers, body: bytesOf(upload, payload), context, limitKey, cost, priority };
}

/** The request that an interceptor has passed on. A field that it left out stays as it was. */
export function readChanges(
  request: Outgoing,
  shown: Shown,
  changed: unknown,
): { request: Outgoing; context: unknown } {
  try {
    const copy = { ...shown, ...checkFields('request', changed, FIELDS) } as Options;
    return { request: applyChanges(request, shown, copy), context: copy.context };
  } catch (error) {
    throw Failure.from(error, 'INVALID_REQUEST', 'an interceptor passed on a bad request');
  }
}

function applyChanges(request: Outgoing, shown: Shown, copy: Options): Outgoing {
  const base = request.settings;
  const spellings = { ...request.spellings };
  const headers = readHeaders(copy.headers, spellings);
  // The marks of removed headers were not shown.
  for (const name in request.headers) if (request.headers[name] === undefined) headers[name] ??= undefined;
  const dropInherited = (name: string): unknown =>
    name in shown.headers && String(headers[name]) === String(shown.headers[name]) && delete headers[name];
  let settings = base;
  let { href } = request;

  if (copy.url !== href) {
    const url = parseHttpUrl('url', copy.url, base.baseUrl);
    if (base.sameOrigin) checkOrigin(hrefOf(url), base);
    if (!staysAtOrigin(href, url)) {
      for (const name of secretsAmong(headers, base)) dropInherited(name);
      settings = Object.assign(layerOver(settings, base), { limitKey: undefined, cost: 1 });
      for (const name of base.backend.originBound) Reflect.set(settings, name, undefined);
    }
    const authorization = authorizationOf(url);
    if (authorization) headers.authorization = authorization;
    href = hrefOf(url);
  }
  const options: Options = {};
  for (const name of ['method', 'limitKey', 'cost', 'priority'] as const)
    if (copy[name] !== shown[name]) options[name] = copy[name];
  if (copy.body !== shown.body) {
    options.body = copy.body ?? null;
    dropInherited('content-length');
    if (options.body === null) dropInherited('content-type');
  }
  settings = applyOptions(settings, base, options, false);
  if (settings !== base) base.backend.check(settings, base);
  const method = options.method === undefined ? request.method : settings.method!;
  return {
    ...request,
    settings,
    href,
    method,
    headers,
    spellings: Object.keys(spellings).length > 0 ? spellings : undefined,
    upload: settings.upload,
  };
}

/** The empty bodies that interceptors were shown in place of streamed ones. */
const standIns = new WeakSet<object>();

/** Gives a streamed response a head that may be changed. The original still says how its body is encoded. */
export function showStreamed(incoming: Incoming): Incoming {
  const { request, response } = incoming;
  if (response.body === EMPTY_BODY) {
    // An empty body of its own tells it apart, if it comes back in a copy of the response.
    response.setBody(concatBytes([]));
    if (!isBodiless(request.method, response.status)) standIns.add(response.body);
  }
  return withHead(incoming, copyOf(response));
}

/** An unread response under this head. Reading it leaves the head as it is, since an interceptor may keep it. */
export function withHead(unread: Incoming, head: ReceivedResponse): Incoming {
  head.body = unread.response.body;
  return wrap(unread, head, (last = copyOf(head)) => unread.read(last));
}

function copyOf(response: ReceivedResponse): ReceivedResponse {
  const { status, statusText, url, httpVersion, headers, source, history } = response;
  const copy = new ReceivedResponse(status, statusText, url, httpVersion, copyHeaders(headers));
  passCharge(response, copy);
  return Object.assign(copy, { source, history });
}

/** A response that an interceptor has made, and its `body` as given. */
export interface Answer {
  readonly response: ReceivedResponse;
  readonly body: unknown;
  /** Whether that body only stands for a streamed one. */
  readonly isStandIn: boolean;
}

export async function readAnswer(result: unknown, request: Outgoing): Promise<Answer> {
  const given = checkObject('what it returns', result) as Partial<Record<keyof HttpResponse, unknown>>;
  const { status, statusText, url, httpVersion, history } = given;
  if (typeof status !== 'number' || !Number.isInteger(status) || status < 200 || status > 999)
    refuse('status', 'an HTTP status from 200 up', status);
  const isWhatwg = isTagged<Response>(result, 'Response');
  const body = isWhatwg ? await result.arrayBuffer() : (given.body ?? '');
  const textOr = (value: unknown, otherwise: string): string =>
    (typeof value === 'string' && value) || otherwise;
  const response = new ReceivedResponse(
    status,
    textOr(statusText, ''),
    textOr(url, request.href),
    textOr(httpVersion, '1.1'),
    readResponseHeaders(isWhatwg ? [...result.headers] : (given.headers ?? {})),
  );
  response.source = 'interceptor';
  if (Array.isArray(history)) response.history = history as ResponseHead[];
  response.setBody(
    typeof body === 'string' ? encodeText(body) : (copyBytes(body) ?? refuse('body', 'text or bytes', body)),
  );
  return { response, body, isStandIn: standIns.has(body) };
}
