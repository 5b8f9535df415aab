import type { Call } from '../../kernel/chain/call.js';
import type { Outgoing } from '../../kernel/chain/link.js';
import { type HeaderMap, namesIn, type ResponseHeaders } from '../../kernel/messages/headers.js';

// The one answer to "who is calling", for the cache, merging and copies of refusals. Callers are apart unless they
// are known to be the same.

declare module '../../kernel/chain/link.js' {
  interface Outgoing {
    /** The bearer token that was put among the headers. */
    readonly token?: { readonly header: string };
    /** The jar's cookies that were put among the headers, once the jar has been read. */
    readonly cookies?: string;
    /** The headers that `beforeSend` has set or removed, once it has run. */
    readonly hooked?: HeaderMap;
  }
}

/** Headers that name one request for logs and traces, and do not change its response. */
export const TRACING =
  /^(traceparent|tracestate|b3|x-b3-.*|(x-)?(request|correlation|trace)-id|x-amzn-trace-id)$/;

/** The other headers that cannot name a caller. `Vary` governs some, and `host` is counted by itself. */
const IMPERSONAL =
  /^(cache-control|pragma|if-(match|none-match|(un)?modified-since|range)|range|accept(-(charset|encoding|language))?|user-agent|host)$/;

const CREDENTIAL =
  /auth|cookie|key|token|secret|session|credential|pass|signature|jwt|bearer|cert|tenant|user(?!-agent)|account|client-?id|customer|\borg|project|workspace|email|behalf|impersonat|sudo/;

/** Who is calling, beyond what a request's own headers show. */
export interface Caller {
  /** Empty if the program has named none. */
  readonly partition: string;
  /** From a `bearer` function. Undefined while it is yet to be fetched. */
  readonly token: string | undefined;
  /** From a jar. */
  readonly cookies: string;
}

/** A client's, by `kernel.stateOf`. Each feature that knows something of callers says so here as it is installed. */
export class Identities {
  /** Empty if the program has no say, and undefined if it cannot tell. */
  partitionOf: (request: Outgoing, call: Call) => string | undefined = () => '';
  /** Empty for a request that takes none, and undefined while it is yet to be fetched. */
  tokenOf: (request: Outgoing) => string | undefined = () => '';
  jarOf: (request: Outgoing) => object | undefined = () => undefined;
  /** What a request's jar would add now. */
  cookiesOf: (request: Outgoing) => Promise<string> | undefined = () => undefined;
  /** By what way a request reaches its server. It is part of the stored format. */
  wayOf: (request: Outgoing) => unknown[] = () => [];
  /** What else requests must agree on to share an exchange. */
  readonly traits: ((request: Outgoing) => unknown)[] = [];
}

const ids = new WeakMap<object, string>();

/** Text that is the same only for the very same object. It may reach a store that other processes share. */
export function idOf(thing: object): string {
  if (!ids.has(thing)) ids.set(thing, crypto.getRandomValues(new Uint32Array(4)).join('.'));
  return ids.get(thing)!;
}

/** Whether a name suggests a credential. A name that does not may still be one. */
export function looksSecret(name: string): boolean {
  return CREDENTIAL.test(name) && name !== 'idempotency-key';
}

/** Whether the program's own code handles the request after us, and so may add credentials. */
function mayAddUnseen({ settings }: Outgoing): boolean {
  return (settings.beforeSend ?? settings.fetch) !== undefined;
}

/** The caller that a request would be sent as now. Undefined if that cannot be told, and then nothing is shared. */
export function findCaller(request: Outgoing, call: Call): Caller | undefined | Promise<Caller> {
  const identities = call.kernel.stateOf(Identities);
  const partition = identities.partitionOf(request, call);
  if (partition === undefined || (mayAddUnseen(request) && !partition)) return undefined;
  const withCookies = (cookies: string): Caller => ({
    partition,
    token: identities.tokenOf(request),
    cookies,
  });
  const jar = identities.cookiesOf(request);
  return jar ? call.wait(jar).then(withCookies) : withCookies('');
}

/**
 * Whose a response is: the token and cookies may have changed while its request waited. Undefined if `sent` has not
 * been through every link that adds credentials.
 */
export function callerAsSent({ partition, token }: Caller, sent: Outgoing, call: Call): Caller | undefined {
  const { settings, cookies, hooked } = sent;
  const lacksToken = token !== '' && !sent.token;
  if (lacksToken || (jarIdOf(sent, call) && cookies === undefined) || (settings.beforeSend && !hooked))
    return undefined;
  return { partition, token: sent.token?.header ?? '', cookies: cookies ?? '' };
}

export function isSameCaller(one: Caller, other: Caller | undefined): boolean {
  return one.token === other?.token && one.cookies === other?.cookies;
}

/** Equal, as JSON, only for one caller's requests, in any process. It is part of the stored format. */
export function identityOf(request: Outgoing, { partition, token, cookies }: Caller, call: Call): unknown[] {
  const { headers, settings } = request;
  const counts = (name: string): boolean =>
    headers[name] !== undefined &&
    (partition ? looksSecret(name) : !IMPERSONAL.test(name) && !TRACING.test(name));
  const names = Object.keys(headers).filter(counts).sort();
  const shown = names.map((name) => [name, headers[name]]);
  const through = settings.fetch ? [idOf(settings.fetch)] : [];
  return [
    headers.host ?? '',
    partition,
    token,
    cookies,
    shown,
    ...call.kernel.stateOf(Identities).wayOf(request),
    ...through,
  ];
}

/** The same for what is under way, where the jar and the token function count too: they may yet give other values. */
export function liveIdentityOf(request: Outgoing, caller: Caller, call: Call): unknown[] {
  const { auth, credentials } = request.settings;
  const tokenFunction = request.trusted && typeof auth === 'function' ? idOf(auth) : '';
  return [identityOf(request, caller, call), tokenFunction, jarIdOf(request, call), credentials];
}

/** Empty for a request without a jar. */
export function jarIdOf(request: Outgoing, { kernel }: Call): string {
  const jar = kernel.stateOf(Identities).jarOf(request);
  return jar ? idOf(jar) : '';
}

/** Whether a response varies by a header that this request's `beforeSend` or `fetch` might set, which only sending it can tell. */
export function mayVaryByHook(request: Outgoing, { vary }: ResponseHeaders): boolean {
  return mayAddUnseen(request) && namesIn(vary).some((name) => name !== 'accept-encoding');
}
