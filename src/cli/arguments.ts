import { readFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import type { ClientOptions, RateLimit } from '../index.js';

/** The command was called wrongly. It ends with status 2. */
export class UsageError extends Error {}

export interface Command {
  readonly urls: string[];
  readonly lists: string[];
  readonly client: ClientOptions<never>;
  readonly method: string | undefined;
  readonly body: Buffer | undefined;
  readonly proxy: string | undefined;
  readonly output: string | undefined;
  readonly format: 'text' | 'json' | 'waterfall';
}

const OPTIONS = {
  input: { type: 'string', short: 'i', multiple: true },
  concurrency: { type: 'string', short: 'c' },
  'per-host': { type: 'string' },
  rate: { type: 'string' },
  timeout: { type: 'string' },
  retry: { type: 'string' },
  'max-redirects': { type: 'string' },
  proxy: { type: 'string', short: 'x' },
  header: { type: 'string', short: 'H', multiple: true },
  request: { type: 'string', short: 'X' },
  data: { type: 'string', short: 'd', multiple: true },
  http2: { type: 'boolean' },
  output: { type: 'string', short: 'o' },
  json: { type: 'boolean' },
  waterfall: { type: 'boolean' },
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean', short: 'V' },
} as const;

const UNITS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

export function parseCommand(args: string[]): Command | 'help' | 'version' {
  const { values, positionals: urls } = asUsage(() =>
    parseArgs({ args, options: OPTIONS, allowPositionals: true }),
  );
  if (values.help) return 'help';
  if (values.version) return 'version';

  const { input: lists = [], request: method, data = [], header = [], output } = values;
  if (urls.length === 0 && lists.length === 0) throw new UsageError('give URLs, or a list of them with -i');
  if (output === '-') throw new UsageError('-o takes a folder; bodies cannot go to standard output');
  if (values.json && values.waterfall) throw new UsageError('--json and --waterfall cannot both be given');
  if (method !== undefined && !/^(?!connect$)[a-z_-]+$/i.test(method))
    throw new UsageError('-X takes a method, such as PUT');
  if (output !== undefined && method?.toUpperCase() === 'HEAD')
    throw new UsageError('-X HEAD brings no body for -o');
  if (
    [...lists.map((list) => `@${list}`), ...data, ...header].filter((source) => source === '@-').length > 1
  ) {
    throw new UsageError('standard input can be read only once');
  }

  const headers = readHeaders(header);
  if (data.length > 0 && !headers.has('content-type'))
    headers.set('content-type', ['application/x-www-form-urlencoded']);
  return {
    urls,
    lists,
    method,
    body: data.length > 0 ? Buffer.from(data.map(readData).join('&'), 'latin1') : undefined,
    proxy: values.proxy,
    output,
    format: values.json ? 'json' : values.waterfall ? 'waterfall' : 'text',
    client: {
      maxConcurrency: readCount('-c', values.concurrency),
      maxConcurrencyPerHost: readCount('--per-host', values['per-host']),
      rateLimit: values.rate === undefined ? undefined : readRate(values.rate),
      timeout: values.timeout === undefined ? undefined : readTimeout(values.timeout),
      // As in curl, asking for retries is asking for them with whatever method is in use.
      retry: {
        limit: readCount('--retry', values.retry) ?? 0,
        methods: [method ?? (data.length > 0 ? 'POST' : 'GET')],
      },
      maxRedirects: readCount('--max-redirects', values['max-redirects']),
      http2: values.http2,
      headers,
    },
  };
}

/** Runs a step whose failure is the user's to mend. */
export function asUsage<T>(step: () => T, context = ''): T {
  try {
    return step();
  } catch (error) {
    throw new UsageError(
      context + (error as Error).message.replace(/\. To specify a positional.*/s, '').replaceAll('\n', ' '),
    );
  }
}

function readCount(flag: string, text: string | undefined): number | undefined {
  if (text !== undefined && !/^\d{1,15}$/.test(text))
    throw new UsageError(`${flag} takes a whole number, not "${text}"`);
  return text === undefined ? undefined : Number(text);
}

function durationOf(text: string): number | undefined {
  const [, amount, unit] = /^(\d+\.?\d*|\.\d+)(ms|[smhd])$/.exec(text) ?? [];
  return unit ? Number(amount) * UNITS[unit]! : undefined;
}

function readTimeout(text: string): number {
  const duration = text === '0' ? 0 : durationOf(text);
  if (duration !== undefined) return duration;
  throw new UsageError(`--timeout takes a duration with a unit, such as 500ms or 2s, not "${text}"`);
}

/** A bare number is refused: curl would take it as per hour, and most people mean per second. */
function readRate(text: string): RateLimit {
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
function readData(argument: string): string {
  const bytes = bytesOf('-d', argument);
  return argument.startsWith('@') ? bytes.replaceAll(/[\r\n]/g, '') : bytes;
}

function readHeaders(args: string[]): Map<string, string[] | undefined> {
  const headers = new Map<string, string[] | undefined>();
  const lines = args.flatMap((argument) => {
    const bytes = bytesOf('-H', argument);
    return argument.startsWith('@') ? (bytes.replace(/^\xef\xbb\xbf/, '').match(/[^\r\n]+/g) ?? []) : [bytes];
  });
  for (const line of lines) {
    const [, name, value, empty] = /^([^\s:;]+)(?::[ \t]*(.*)|(;))$/s.exec(line) ?? [];
    if (!name) throw new UsageError("-H takes 'Name: value'");
    const key = name.toLowerCase();
    headers.set(key, value || empty ? [...(headers.get(key) ?? []), value ?? ''] : undefined);
  }
  return headers;
}
