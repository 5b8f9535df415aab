import { isStandardStream } from '../body/streams.js';
import { ignore } from '../model/errors.js';
import { TOKEN } from '../model/headers.js';
import type { RequestOptions, SharedOptions } from '../model/request.js';
import { isTagged } from '../model/shapes.js';
import { authorizationOf, hrefOf, isKnownHref } from '../model/url.js';
import { jsonUpload, requestUpload, toUpload } from './body.js';
import { checkBoolean, checkObject, checkPath, refuse } from './checks.js';
import { isClientOption } from './client-settings.js';
import { checkCombination, type Reader, type Settings, SHARED_READERS } from './settings.js';
import { readSink } from './sink.js';
import { parseHttpUrl, readQuery } from './url.js';

/** All that is needed to send a request. */
export interface ParsedRequest {
  readonly href: string;
  readonly settings: Settings;
}

const REQUEST_READERS: Record<Exclude<keyof RequestOptions, keyof SharedOptions>, Reader> = {
  method: (settings, value) => (settings.method = readMethod(value)),
  query: (settings, value) => (settings.query = readQuery(value)),
  json: (settings, value) => (settings.upload = jsonUpload(value)),
  body: (settings, value) => (settings.upload = value === null ? undefined : toUpload(value)),
  replaces: (settings, value) => (settings.replaces = value ?? undefined),
  sink: (settings, value) => (settings.sink = readSink(value)),
  saveTo: (settings, value) => (settings.saveTo = checkPath('saveTo', value)),
  required: (_settings, value) => checkBoolean('required', value),
  context: ignore,
};

const READERS = new Map(Object.entries({ ...SHARED_READERS, ...REQUEST_READERS }));

/** Checks and copies what the caller gave, over `base`. Throws a TypeError that names the field at fault. */
export function readRequest(
  input: unknown,
  options: unknown,
  base: Settings,
  hasDispatcher: boolean,
  fixed?: Partial<Settings>,
): ParsedRequest {
  let settings = base;
  let url = input;
  if (typeof input !== 'string' && !(input instanceof URL)) {
    if (typeof input !== 'object' || input === null || Array.isArray(input)) {
      refuse('the request', 'a URL, an object with a url, or a Request', input);
    }
    settings = isTagged<Request>(input, 'Request')
      ? fromRequest(input, base)
      : applyOptions(base, base, input, true);
    url = (input as { url?: unknown }).url;
  }
  if (options !== undefined) settings = applyOptions(settings, base, options, false);
  if (fixed) Object.assign((settings = layerOver(settings, base)), fixed);
  if (settings !== base) checkSettings(settings, hasDispatcher);

  if (typeof url === 'string' && !settings.query && isKnownHref(url)) return { href: url, settings };
  const parsed = parseHttpUrl('url', url, settings.baseUrl);
  if (settings.query) parsed.search += (parsed.search ? '&' : '?') + settings.query;
  const href = hrefOf(parsed);
  // The caller's own string is shared where it can be: a queued request then has no copy of it.
  if (href === url) return { href: url, settings };

  const authorization = authorizationOf(parsed);
  if (authorization && settings.headers.authorization === base.headers.authorization) {
    settings = layerOver(settings, base);
    settings.headers = { ...settings.headers, authorization };
  }
  return { href, settings };
}

/** The settings that a batch's options give to all of its requests. */
export function readBatchSettings(options: unknown, base: Settings, hasDispatcher: boolean): Settings {
  const settings = applyOptions(base, base, options, false);
  checkSettings(settings, hasDispatcher);
  // The requests of the batch would overwrite or cancel one another.
  const single = (['saveTo', 'replaces'] as const).find((name) => settings[name] !== undefined);
  if (single) throw new TypeError(`${single} belongs to one request, not to a batch`);
  const { sink, upload } = settings;
  const stream =
    typeof sink === 'object' && !isStandardStream(sink) ? 'sink' : upload?.replayable === false && 'body';
  if (stream) throw new TypeError(`a batch's ${stream} cannot be one stream; give a function that makes one`);
  return settings;
}

export function methodOf(settings: Settings): string {
  return settings.method ?? (settings.upload ? 'POST' : 'GET');
}

function applyOptions(current: Settings, base: Settings, given: unknown, withUrl: boolean): Settings {
  const options = withGetters(checkObject('options', given));
  let settings = current;
  for (const name in options) {
    if (name === 'context' || (withUrl && name === 'url')) continue;
    const read = READERS.get(name);
    if (!read) throw new TypeError(unknownOption(name));
    const value = options[name];
    if (value !== undefined) read((settings = layerOver(settings, base)), value);
  }
  if (options.json !== undefined && (options.body ?? undefined) !== undefined) {
    throw new TypeError('json and body cannot both be given');
  }
  return settings;
}

/** A class's getters are not enumerable, and would otherwise be passed over without a word. */
function withGetters(options: Record<string, unknown>): Record<string, unknown> {
  if (Object.getPrototypeOf(options) === Object.prototype) return options;
  const known = Array.from(READERS.keys(), (name) => [name, options[name]] as const);
  return { ...options, ...Object.fromEntries(known) };
}

function fromRequest(request: Request, base: Settings): Settings {
  const { method, headers, redirect } = request;
  const settings = applyOptions(base, base, { method, headers }, false);
  settings.fetchRequest = request;
  settings.upload = requestUpload(request) ?? settings.upload;
  if (redirect === 'manual') settings.maxRedirects = 0;
  if (redirect === 'error') settings.refuseRedirects = true;
  return settings;
}

/** A request's own layer, made when it first changes something. */
function layerOver(settings: Settings, base: Settings): Settings {
  return settings === base ? (Object.create(base) as Settings) : settings;
}

function checkSettings(settings: Settings, hasDispatcher: boolean): void {
  checkCombination(settings, hasDispatcher);
  if (settings.bodyTarget && (settings.sink ?? settings.saveTo)) {
    throw new TypeError(
      `${settings.sink ? 'sink' : 'saveTo'} cannot be used with stream(), which gives you the body`,
    );
  }
  if (settings.saveTo === undefined) return;
  if (settings.sink) throw new TypeError('sink and saveTo cannot both be given');
  if (settings.method === 'HEAD')
    throw new TypeError('saveTo cannot be used with HEAD, which brings no body');
}

function readMethod(value: unknown): string {
  if (typeof value !== 'string' || !TOKEN.test(value)) return refuse('method', 'an HTTP method', value);
  const method = value.toUpperCase();
  if (method === 'CONNECT')
    throw new TypeError('method cannot be CONNECT; use client.connect() for a tunnel');
  return method;
}

function unknownOption(name: string): string {
  if (name === 'url') return 'url belongs in the first argument';
  return isClientOption(name)
    ? `${name} is an option of the client, not of a request`
    : `unknown option "${name}"`;
}

/** The request defaults among a client's options. */
export function readDefaults(options: Record<string, unknown>, settings: Settings): Settings {
  for (const name in options) {
    if (isClientOption(name)) continue;
    if (!Object.hasOwn(SHARED_READERS, name)) {
      const requestOnly = READERS.has(name) || name === 'url';
      throw new TypeError(
        requestOnly ? `${name} is an option of a request, not of the client` : unknownOption(name),
      );
    }
    if (options[name] !== undefined) READERS.get(name)?.(settings, options[name]);
  }
  checkCombination(settings, options.dispatcher !== undefined);
  return settings;
}
