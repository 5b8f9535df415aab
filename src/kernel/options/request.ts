import { type Fault, messageOf } from '../errors.js';
import type { Submission } from '../kernel.js';
import { authorizationOf, hrefOf } from '../messages/url.js';
import { isTagged } from '../shapes.js';
import type { RequestOptions } from '../types/request.js';
import { requestUpload } from './body.js';
import { refuse } from './checks.js';
import { applyOptions, copyOptions, layerOver, type Options } from './layers.js';
import type { Backend } from './readers.js';
import type { Settings } from './settings.js';
import { addQuery, noteParsed, plainHref, resolveUrl } from './url.js';

/** All that is needed to send a request. */
export interface ParsedRequest {
  readonly href: string;
  readonly settings: Settings;
}

/** The first argument of `request()`, with an object's options copied. */
export type Input = string | URL | Request | Options;

export function copyInput(input: unknown, base: Settings): Input {
  if (typeof input === 'string' || input instanceof URL || isTagged<Request>(input, 'Request')) return input;
  if (typeof input === 'object' && input !== null && !Array.isArray(input))
    return copyOptions('options', input, base);
  return refuse('the request', 'a URL, an object with a url, or a Request', input);
}

/** Checks what the caller gave, and lays it over `base`. Throws a TypeError that names the field at fault. */
export function readRequest(
  input: Input,
  options: Options | undefined,
  base: Settings,
  fixed?: Partial<Settings>,
): ParsedRequest {
  let settings = base;
  let url: unknown = input;
  if (typeof input !== 'string' && !(input instanceof URL)) {
    settings = isTagged<Request>(input, 'Request')
      ? fromRequest(input, base)
      : applyOptions(base, base, input, true);
    url = input.url;
  }
  if (options !== undefined) settings = applyOptions(settings, base, options, false);
  if (fixed) Object.assign((settings = layerOver(settings, base)), fixed);
  if (settings !== base) base.backend.check(settings, base);
  const parsed = readUrl(url, settings, base);
  if (settings.sameOrigin) checkOrigin(parsed.href, settings);
  return parsed;
}

function readUrl(url: unknown, given: Settings, base: Settings): ParsedRequest {
  let settings = given;
  const { query, defaultQuery } = settings;
  const plain = typeof url === 'string' && !(query ?? defaultQuery) && plainHref(url, settings);
  if (plain) return { href: plain, settings };
  const parsed = resolveUrl(url, settings);
  if (query ?? defaultQuery) addQuery(parsed, defaultQuery, query);
  // A queued request need not keep it twice.
  if (query !== base.query) settings.query = base.query;
  const href = hrefOf(parsed);
  noteParsed(href);
  // The caller's own string is shared where it can be: a queued request then has no copy of it.
  if (href === url) return { href: url, settings };

  const authorization = authorizationOf(parsed);
  const inherited = settings.headers.authorization === base.headers.authorization;
  if (authorization && inherited && !(settings.auth && settings.auth !== base.auth)) {
    settings = layerOver(settings, base);
    settings.headers = { ...settings.headers, authorization };
  }
  return { href, settings };
}

export function checkOrigin(href: string, { baseUrl }: Settings): void {
  if (!baseUrl) throw new TypeError('sameOrigin needs a baseUrl');
  const { origin } = new URL(baseUrl);
  if (!href.startsWith(`${origin}/`)) throw new TypeError(`url is outside ${origin} (sameOrigin)`);
}

export function methodOf(settings: Pick<Settings, 'method' | 'upload'>): string {
  return settings.method ?? (settings.upload ? 'POST' : 'GET');
}

function fromRequest(request: Request, base: Settings): Settings {
  const { method, headers, redirect } = request;
  const settings = applyOptions(base, base, { method, headers, integrity: request.integrity }, false);
  settings.fetchRequest = request;
  // A Request's defaults say nothing against the client's.
  if (request.cache && request.cache !== 'default') settings.cacheMode = request.cache;
  if (request.credentials === 'omit' || request.credentials === 'include')
    settings.credentials = request.credentials;
  settings.upload = requestUpload(request, base.backend) ?? settings.upload;
  if (redirect === 'manual') settings.maxRedirects = 0;
  if (redirect === 'error') settings.refuseRedirects = true;
  return settings;
}

/** The arguments of one request, read. With a `fault`, the settings are the defaults. */
export interface ReadSubmission {
  readonly given: string | object;
  readonly parsed: ParsedRequest;
  readonly fault: Fault | undefined;
}

export function readSubmission(
  input: unknown,
  options: unknown,
  { base, fixed, batchOptions, method }: Submission,
): ReadSubmission {
  let given: string | object | undefined;
  try {
    let own = options === undefined ? undefined : copyOptions('options', options, base);
    const copy = copyInput(input, base);
    if (method) (own ??= {}).method = method;
    given = presentRequest(input, copy, shownOptions(input, copy, own, batchOptions, base));
    return { given, parsed: readRequest(copy, own, base, fixed), fault: undefined };
  } catch (error) {
    return {
      given: given ?? presentUnreadable(input, options ?? batchOptions),
      parsed: { href: '', settings: base },
      fault: { code: 'INVALID_REQUEST', message: messageOf(error), cause: error },
    };
  }
}

/**
 * What comes back as `request`: the caller's own object, unless options must be added to it. `copy` is what was read
 * of `input`. A lone string is wrapped only when someone asks.
 */
function presentRequest(input: unknown, copy: unknown, options: Options | undefined): string | object {
  const isObject = typeof input === 'object' && input !== null && !(input instanceof URL);
  if (options === undefined) return isObject || typeof input === 'string' ? input : { url: input };
  if (!isObject) return { url: input, ...options };
  return isTagged<Request>(input, 'Request')
    ? { url: input.url, ...options }
    : { ...(copy as object), ...options };
}

/** The caller's own object keeps its identity in a batch too, unless it needs the context that it inherits. */
function shownOptions(
  input: unknown,
  copy: unknown,
  own: Options | undefined,
  batch: Options | undefined,
  base: Settings,
): Options | undefined {
  const shown = batch && (typeof input === 'string' || input instanceof URL) ? batch : own;
  const context = batch?.context ?? base.context;
  const lacksContext =
    context !== undefined && shown?.context === undefined && (copy as RequestOptions).context === undefined;
  return lacksContext ? { ...shown, context } : shown;
}

/** As much as can be shown of arguments that are of the wrong type, or that throw when they are read. */
function presentUnreadable(input: unknown, options: unknown): string | object {
  try {
    return presentRequest(input, input, options as Options | undefined);
  } catch {
    return { url: input };
  }
}

/** A request that could not be read still took over its body's stream. */
export function releaseBodyOf(given: string | object, backend: Backend): void {
  try {
    const { body } = given as RequestOptions;
    if (!(Symbol.toStringTag in Object(given))) backend.releaseStream(body);
  } catch {
    // A getter that throws has been reported as the request's fault.
  }
}
