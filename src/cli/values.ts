// Reads the values of the command's options.
import { readFileSync, statSync } from 'node:fs';
import type { Auth, RateLimit, TlsOptions } from '../index.js';
import { type Cookie, readCookies } from './cookies.js';
import { asUsage, UsageError } from './usage.js';

const UNITS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

export function readCount(flag: string, text: string | undefined): number | undefined {
  if (text !== undefined && !/^\d{1,15}$/.test(text))
    throw new UsageError(`${flag} takes a whole number, not "${text}"`);
  return text === undefined ? undefined : Number(text);
}

function durationOf(text: string): number | undefined {
  const [, amount, unit] = /^(\d+(?:\.\d*)?|\.\d+)(ms|[smhd])$/.exec(text) ?? [];
  return unit ? Number(amount) * UNITS[unit]! : undefined;
}

export function readTimeout(text: string): number {
  const duration = text === '0' ? 0 : durationOf(text);
  if (duration !== undefined) return duration;
  throw new UsageError(`--timeout takes a duration with a unit, such as 500ms or 2s, not "${text}"`);
}

/** A bare number is refused: curl would take it as per hour, and most people mean per second. */
export function readRate(text: string): RateLimit {
  const [, requests, span = ''] = /^([1-9]\d{0,14})\/(.+)$/.exec(text) ?? [];
  const interval = durationOf(span) ?? durationOf(`1${span}`);
  if (requests && interval) return { requests: Number(requests), interval };
  throw new UsageError(`--rate takes requests per time, such as 10/s, 300/m or 5/15s, not "${text}"`);
}

/** An argument's bytes, or those of the file that `@` names, one per character. */
function bytesOf(flag: string, argument: string): string {
  if (!argument.startsWith('@')) return Buffer.from(argument).toString('latin1');
  return asUsage(() => readFileSync(argument === '@-' ? 0 : argument.slice(1), 'latin1'), `${flag}: `);
}

/** As in curl, line ends in a file are dropped. */
export function readData(argument: string): string {
  const bytes = bytesOf('-d', argument);
  return argument.startsWith('@') ? bytes.replaceAll(/[\r\n]/g, '') : bytes;
}

/** As in curl, a bare number is seconds. */
export function readConnectTimeout(text: string): number {
  const duration = durationOf(text) ?? durationOf(`${text}s`);
  if (duration !== undefined) return duration;
  throw new UsageError(`--connect-timeout takes seconds or a duration, such as 2.5 or 500ms, not "${text}"`);
}

export function readSize(text: string): number {
  const [, amount, unit = ''] = /^(\d{1,15}(?:\.\d+)?)([kmgt]?)$/i.exec(text) ?? [];
  if (amount) return Math.floor(Number(amount) * 1024 ** (unit ? 'kmgt'.indexOf(unit.toLowerCase()) + 1 : 0));
  throw new UsageError(`--max-filesize takes bytes, such as 5000, 200k or 2G, not "${text}"`);
}

export function readUser(text: string): Auth {
  const [, username, password] = /^([^:]*):(.*)$/s.exec(text) ?? [];
  if (username === undefined) throw new UsageError('-u takes user:password');
  return { username, password };
}

/** `--cacert` takes the place of the usual authorities, as in curl. The variables add to them, since a system may set those. */
export function readAuthorities(path: string | undefined): TlsOptions | undefined {
  if (path !== undefined) {
    const ca = asUsage(() => readFileSync(path, 'latin1'), '--cacert: ');
    if (!ca.includes('CERTIFICATE-----'))
      throw new UsageError(`--cacert: ${path} holds no certificate in PEM`);
    return { ca };
  }
  const { CURL_CA_BUNDLE, SSL_CERT_FILE, NODE_EXTRA_CA_CERTS } = process.env;
  const named = CURL_CA_BUNDLE || SSL_CERT_FILE;
  if (!named) return undefined;
  const files = [named, NODE_EXTRA_CA_CERTS ?? ''].filter((file) =>
    statSync(file, { throwIfNoEntry: false })?.isFile(),
  );
  const own = files.map((file) => asUsage(() => readFileSync(file, 'latin1')));
  return { ca: [...process.getBuiltinModule('node:tls').rootCertificates, ...own] };
}

/** By lower-case name, each with its name as first written. A header without values is removed. */
export function readHeaders(args: string[]): Map<string, [name: string, values: string[] | undefined]> {
  const headers = new Map<string, [string, string[] | undefined]>();
  const lines = args.flatMap((argument) => {
    const bytes = bytesOf('-H', argument);
    return argument.startsWith('@') ? (bytes.replace(/^\xef\xbb\xbf/, '').match(/[^\r\n]+/g) ?? []) : [bytes];
  });
  for (const line of lines) {
    const [, name, value, empty] = /^([^\s:;]+)(?::[ \t]*(.*)|(;))$/s.exec(line) ?? [];
    if (!name) throw new UsageError("-H takes 'Name: value'");
    const [written, values = []] = headers.get(name.toLowerCase()) ?? [name];
    headers.set(name.toLowerCase(), [written, value || empty ? [...values, value ?? ''] : undefined]);
  }
  return headers;
}

/** As in curl, a value of `-b` without `=` names a file, and an empty one only turns cookies on. */
export function readCookieFiles(args: string[]): Cookie[] | undefined {
  const files = args.filter((argument) => !argument.includes('='));
  if (files.length === 0) return undefined;
  return asUsage(
    () => readCookies(files.map((file) => file && readFileSync(file, 'latin1')).join('\n')),
    '-b: ',
  );
}
