import { parseArgs } from 'node:util';
import type { ClientOptions } from '../index.js';
import type { Cookie } from './cookies.js';
import { asUsage, UsageError } from './usage.js';
import {
  readAuthorities,
  readConnectTimeout,
  readCookieFiles,
  readCount,
  readData,
  readHeaders,
  readRate,
  readSize,
  readTimeout,
  readUser,
} from './values.js';

export interface Command {
  readonly urls: string[];
  readonly lists: string[];
  readonly column: string | undefined;
  readonly client: ClientOptions<never>;
  readonly method: string | undefined;
  readonly headers: Map<string, string[] | undefined>;
  readonly body: Buffer | undefined;
  readonly cookies: Cookie[] | undefined;
  readonly retries: number | undefined;
  readonly proxy: string | undefined;
  readonly skipsBody: boolean;
  readonly output: string | undefined;
  readonly continues: boolean;
  readonly serverNames: boolean;
  readonly format: 'text' | 'json' | 'waterfall';
  readonly verbose: boolean;
  readonly showsProgress: boolean;
  readonly showsWarnings: boolean;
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
  column: { type: 'string' },
  continue: { type: 'boolean' },
  'content-disposition': { type: 'boolean' },
  head: { type: 'boolean', short: 'I' },
  'skip-body': { type: 'boolean' },
  adaptive: { type: 'boolean' },
  insecure: { type: 'boolean', short: 'k' },
  cacert: { type: 'string' },
  user: { type: 'string', short: 'u' },
  'user-agent': { type: 'string', short: 'A' },
  cookie: { type: 'string', short: 'b', multiple: true },
  verbose: { type: 'boolean', short: 'v' },
  silent: { type: 'boolean', short: 's' },
  'show-error': { type: 'boolean', short: 'S' },
  location: { type: 'boolean', short: 'L' },
  compressed: { type: 'boolean' },
  'connect-timeout': { type: 'string' },
  'max-filesize': { type: 'string' },
  'unix-socket': { type: 'string' },
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean', short: 'V' },
} as const;

type Values = ReturnType<typeof parseArgs<{ options: typeof OPTIONS }>>['values'];

export function parseCommand(args: string[]): Command | 'help' | 'version' {
  const { values, positionals: urls } = asUsage(() =>
    parseArgs({ args, options: OPTIONS, allowPositionals: true }),
  );
  if (values.help) return 'help';
  if (values.version) return 'version';

  const { input: lists = [], data = [], silent = false, verbose = false } = values;
  if (urls.length === 0 && lists.length === 0) throw new UsageError('give URLs, or a list of them with -i');
  const conflict = conflictIn(values);
  if (conflict) throw new UsageError(conflict);
  const headers = headersOf(values);
  return {
    urls,
    lists,
    column: values.column,
    client: clientOptionsOf(values, headers.has('authorization')),
    method: values.head ? 'HEAD' : values.request,
    headers: new Map(headers.values()),
    body: data.length > 0 ? Buffer.from(data.map(readData).join('&'), 'latin1') : undefined,
    cookies: readCookieFiles(values.cookie ?? []),
    retries: readCount('--retry', values.retry),
    proxy: values.proxy,
    skipsBody: values['skip-body'] ?? false,
    output: values.output,
    continues: values.continue ?? false,
    serverNames: values['content-disposition'] ?? false,
    format: values.json ? 'json' : values.waterfall ? 'waterfall' : 'text',
    verbose,
    showsProgress: !silent,
    showsWarnings: !silent || (values['show-error'] ?? false),
  };
}

function conflictIn(values: Values): string | undefined {
  const { input = [], data = [], header = [], request: method, output, head } = values;
  if (output === '-') return '-o takes a folder; bodies cannot go to standard output';
  if (values.json && values.waterfall) return '--json and --waterfall cannot both be given';
  if (method !== undefined && !/^(?!connect$)[a-z_-]+$/i.test(method))
    return '-X takes a method, such as PUT';
  const isHead = method?.toUpperCase() === 'HEAD';
  if (head && (data.length > 0 || (method !== undefined && !isHead)))
    return '-I sends HEAD, so it goes with neither -d nor -X';
  const bodiless = head ? '-I' : isHead ? '-X HEAD' : values['skip-body'] && '--skip-body';
  if (output !== undefined && bodiless) return `${bodiless} brings no body for -o`;
  const saving = values.continue ? '--continue' : values['content-disposition'] && '--content-disposition';
  if (output === undefined && saving) return `${saving} needs a folder to save in: add -o`;
  if (values.column !== undefined && input.length === 0) return '--column needs a list: add -i';
  if (values['unix-socket'] !== undefined && values.proxy) return '--unix-socket and -x cannot both be given';
  const sources = [...input.map((list) => `@${list}`), ...data, ...header];
  return sources.filter((source) => source === '@-').length > 1
    ? 'standard input can be read only once'
    : undefined;
}

/** As in curl, `-H` wins over the options that stand for a header. */
function headersOf({
  header = [],
  data,
  cookie = [],
  'user-agent': agent,
}: Values): ReturnType<typeof readHeaders> {
  const pairs = cookie.filter((each) => each.includes('='));
  const implied = [
    data && 'content-type: application/x-www-form-urlencoded',
    agent !== undefined && `user-agent: ${agent}`,
    pairs.length > 0 && `cookie: ${pairs.join('; ')}`,
  ].filter((line) => typeof line === 'string');
  return new Map([...readHeaders(implied), ...readHeaders(header)]);
}

function clientOptionsOf(values: Values, hasAuthorization: boolean): ClientOptions<never> {
  const given = <T>(text: string | undefined, read: (text: string) => T): T | undefined =>
    text === undefined ? undefined : read(text);
  return {
    maxConcurrency: readCount('-c', values.concurrency),
    maxConcurrencyPerHost: readCount('--per-host', values['per-host']),
    rateLimit: given(values.rate, readRate),
    adaptive: values.adaptive,
    timeout: given(values.timeout, readTimeout),
    connectTimeout: given(values['connect-timeout'], readConnectTimeout),
    maxResponseSize: given(values['max-filesize'], readSize),
    maxRedirects: readCount('--max-redirects', values['max-redirects']),
    http2: values.http2,
    tls: values.insecure ? { rejectUnauthorized: false } : readAuthorities(values.cacert),
    auth: hasAuthorization ? undefined : given(values.user, readUser),
    socketPath: values['unix-socket'],
    debug: values.verbose,
  };
}
