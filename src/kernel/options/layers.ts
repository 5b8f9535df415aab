import { CREDENTIAL_HEADERS, isHarmless } from '../messages/headers.js';
import { checkObject } from './checks.js';
import { copySettings, type Settings } from './settings.js';
import { mergeQueries, readBase, withSlash } from './url.js';

export type Options = Record<string, unknown>;

/** Reads options into a layer over `base`. `current` is that layer, or `base` itself until something changes. */
export function applyOptions(
  current: Settings,
  base: Settings,
  options: Options,
  withUrl: boolean,
): Settings {
  let settings = current;
  if (options.auth !== undefined || (options.baseUrl ?? options.prefixUrl) !== undefined) {
    if (options.baseUrl !== undefined && options.prefixUrl !== undefined)
      throw new TypeError('baseUrl and prefixUrl cannot both be given');
    dropInheritedCredentials((settings = layerOver(settings, base)), base, options);
  }
  for (const name in options) {
    if (name === 'context' || (withUrl && name === 'url')) continue;
    const read = base.backend.options.request.get(name);
    if (!read) throw new TypeError(unknownOption(name, base));
    const value = options[name];
    if (value !== undefined) read((settings = layerOver(settings, base)), value);
  }
  if (options.json !== undefined && (options.body ?? undefined) !== undefined) {
    throw new TypeError('json and body cannot both be given');
  }
  return settings;
}

/** The request defaults among a client's options, over the built-in ones. */
export function readClientDefaults(options: Record<string, unknown>, builtIn: Settings): Settings {
  const defaults: Record<string, unknown> = {};
  for (const name in options) if (!builtIn.backend.options.client.has(name)) defaults[name] = options[name];
  return readDefaults(defaults, builtIn, 'the client');
}

/** The defaults of an `extend`. A `baseUrl` or `prefixUrl` may be relative to the one that it replaces. */
export function readExtension(given: unknown, base: Settings): Settings {
  const options = copyOptions('defaults', given, base);
  for (const name of ['baseUrl', 'prefixUrl']) {
    if (options[name] === undefined) continue;
    options[name] = readBase(name, options[name], base.isPrefix ? withSlash(base.baseUrl!) : base.baseUrl);
    options.sameOrigin ??= true;
  }
  return readDefaults(options, base, 'extend');
}

function readDefaults(options: Record<string, unknown>, base: Settings, owner: string): Settings {
  const { request, shared, client } = base.backend.options;
  for (const name in options) {
    if (shared.has(name) || (request.has(name) && options[name] === undefined)) continue;
    if (request.has(name) || name === 'url')
      throw new TypeError(`${name} is an option of a request, not of ${owner}`);
    if (client.has(name)) throw new TypeError(`${name} is an option of the client, not of ${owner}`);
  }
  const settings = applyOptions(copySettings(base), base, options, false);
  if (options.context !== undefined) settings.context = options.context;
  if (settings.query) settings.defaultQuery = mergeQueries(settings.defaultQuery, settings.query);
  settings.query = undefined;
  base.backend.check(settings, settings);
  return settings;
}

/** Nearer credentials take the place of inherited ones, and a service's are not passed on to another service. */
function dropInheritedCredentials(
  settings: Settings,
  base: Settings,
  { auth, prefixUrl, baseUrl = prefixUrl, sameOrigin }: Record<string, unknown>,
): void {
  const leaves =
    base.baseUrl &&
    baseUrl !== undefined &&
    readBase(prefixUrl === undefined ? 'baseUrl' : 'prefixUrl', baseUrl).origin !==
      new URL(base.baseUrl).origin;
  const names = auth ? ['authorization'] : [];
  if (leaves) {
    for (const name of base.backend.originBound)
      if (settings[name] === base[name]) Reflect.set(settings, name, undefined);
    // It may hold a key.
    if (base.sameOrigin ?? sameOrigin) settings.defaultQuery = undefined;
    if (base.sameOrigin) names.push(...Object.keys(base.headers).filter((name) => !isHarmless(name)));
    else if (sameOrigin) names.push(...CREDENTIAL_HEADERS);
  }
  const headers = { ...settings.headers };
  for (const name of names) if (headers[name] === base.headers[name]) delete headers[name];
  settings.headers = headers;
}

/** Reads each option once, so that a getter cannot answer differently later. A class's getters are included. */
export function copyOptions(name: string, given: unknown, { backend }: Settings): Options {
  const options = checkObject(name, given);
  const copy = { ...options };
  if (Object.getPrototypeOf(options) === Object.prototype) return copy;
  for (const key of ['url', ...backend.options.request.keys()]) {
    const value = Object.hasOwn(copy, key) ? undefined : options[key];
    if (value !== undefined) copy[key] = value;
  }
  return copy;
}

/** A request's own copy, made when it first changes something. */
export function layerOver(settings: Settings, base: Settings): Settings {
  return settings === base ? copySettings(base) : settings;
}

function unknownOption(name: string, { backend }: Settings): string {
  if (name === 'url') return 'url belongs in the first argument';
  return backend.options.client.has(name)
    ? `${name} is an option of the client, not of a request`
    : (backend.explainUnknown?.(name) ?? `unknown option "${name}"`);
}
