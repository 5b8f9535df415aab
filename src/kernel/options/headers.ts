import { copyHeaders, type HeaderMap, type Spellings, TOKEN, trimSpace } from '../messages/headers.js';
import { checkPairs, refuse } from './checks.js';

const NOT_FIELD_TEXT = /[^\t\x20-\x7e\x80-\xff]/;

const CONNECTION_LEVEL = ['transfer-encoding', 'keep-alive', 'upgrade'];

/** Adds headers to those of a layer of settings, whose own objects are left unchanged. */
export function mergeHeaders(
  layer: { headers: HeaderMap; spellings: Spellings | undefined; hasAccept: boolean },
  input: unknown,
): void {
  const written: Spellings = {};
  const headers = readHeaders(input, written);
  layer.headers = { ...layer.headers, ...headers };
  layer.hasAccept ||= 'accept' in headers;
  for (const name in layer.spellings)
    if (!Object.hasOwn(headers, name)) written[name] = layer.spellings[name]!;
  layer.spellings = Object.keys(written).length > 0 ? written : undefined;
}

/** The names that are not written in lower case are noted in `spellings`. */
export function readHeaders(input: unknown, spellings: Spellings = {}): HeaderMap {
  const headers = readFields(input, spellings);
  for (const name of CONNECTION_LEVEL) {
    if (headers[name] !== undefined)
      throw new TypeError(`headers.${name} cannot be set: the connection owns it`);
  }
  return headers;
}

/** The headers of a response that the caller has made. */
export function readResponseHeaders(input: unknown): HeaderMap {
  return copyHeaders(readFields(input, {}));
}

function readFields(input: unknown, spellings: Spellings): HeaderMap {
  const headers: HeaderMap = {};
  const repeats = Array.isArray(input);
  for (const [given, raw] of checkPairs('headers', input)) {
    const name = given.toLowerCase();
    if (!TOKEN.test(given) || name === '__proto__') {
      // Only the start is shown, in case a whole "name: secret" line was passed as the name.
      const start = JSON.stringify(/^.[\w-]*.?/s.exec(given)?.[0] ?? '');
      throw new TypeError(`headers has an invalid name, starting ${start}`);
    }
    if (name === 'expect') continue;
    if (given !== name) spellings[name] = given;
    const value = readValue(name, raw);
    const earlier = repeats && Object.hasOwn(headers, name) ? headers[name] : undefined;
    headers[name] = earlier === undefined || value === undefined ? value : [earlier, value].flat();
  }
  return headers;
}

function readValue(name: string, value: unknown): string | string[] | undefined {
  if (value === undefined || value === null) return undefined;
  if (Array.isArray(value) && value.length === 1) return readValue(name, readText(name, value[0]));
  if (Array.isArray(value) && name !== 'content-length') return value.map((item) => readText(name, item));
  const text = readText(name, value);
  if (name === 'content-length' && !/^\d+$/.test(text)) refuse('headers.content-length', 'digits', value);
  return text;
}

function readText(name: string, value: unknown): string {
  if (typeof value === 'number' && Number.isFinite(value)) return String(value);
  if (typeof value !== 'string') return refuse(`headers.${name}`, 'a string or a number', value);
  if (NOT_FIELD_TEXT.test(value)) {
    throw new TypeError(
      `headers.${name} holds a line break, a control character or a character beyond Latin-1`,
    );
  }
  return trimSpace(value);
}
