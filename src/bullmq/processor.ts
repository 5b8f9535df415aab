import { isUtf8 } from 'node:buffer';
import type {
  ErrorCode,
  HttpResponse,
  RateLimit,
  Requester,
  RequestError,
  ResponseHeaders,
  Stats,
} from '../index.js';
import { checkRedis, Gate, type RedisLike } from '../redis/gate.js';
import { loadPeer } from '../redis/peers.js';
import { readJobData } from './job-data.js';
import { JobRun } from './job-run.js';

/** The options of `createProcessor`. */
export interface ProcessorOptions {
  /** An ioredis connection, through which workers share what they know of each key. */
  redis: RedisLike;
  /** Limits the exchanges under each key, `limitKey` or else `URL.host`, over all workers. Give every worker the same. */
  rateLimitPerHost?: RateLimit | undefined;
}

/** A completed job's return value. */
export interface JobResult {
  status: number;
  headers: ResponseHeaders;
  /** The decompressed bytes, written as `bodyEncoding` says. */
  body: string;
  /** `'utf8'` if the bytes are valid UTF-8, and otherwise `'base64'`. */
  bodyEncoding: 'utf8' | 'base64';
  stats: Stats;
}

/** The part of a BullMQ job that is used here. */
export interface JobLike {
  readonly data: unknown;
  moveToDelayed(timestamp: number, token?: string): Promise<unknown>;
}

type BullErrors = Record<'DelayedError' | 'UnrecoverableError', new (message?: string) => Error>;

const PASSING_STATUSES = new Set([408, 429, 500, 502, 503, 504, 529]);
const LASTING_CODES = new Set<ErrorCode>([
  'INVALID_REQUEST',
  'ADDRESS_BLOCKED',
  'TLS_FAILED',
  'TOO_MANY_REDIRECTS',
  'BAD_REDIRECT',
  'RESPONSE_TOO_LARGE',
  'HTTP_STATUS',
]);

/** A processor for a BullMQ `Worker`, which sends each job's data as a request on `client`. */
export function createProcessor(
  client: Pick<Requester, 'request'>,
  options: ProcessorOptions,
): (job: JobLike, token?: string, signal?: AbortSignal) => Promise<JobResult> {
  const { DelayedError, UnrecoverableError } = loadPeer<BullErrors>('bullmq', 'bullmq');
  checkArguments(client, options);
  const gate = new Gate(options.redis, options.rateLimitPerHost, 'bullmq');
  const rate = options.rateLimitPerHost;
  const largestCost = rate ? (rate.cost ?? rate.requests) : Infinity;

  // BullMQ gives its signal only to a function that declares all three parameters.
  return async (job, token, signal) => {
    let request: ReturnType<typeof readJobData>;
    try {
      request = readJobData(job.data);
      if ((request.cost ?? 1) > largestCost)
        throw new TypeError(`cost is more than the ${largestCost} that the rate allows`);
    } catch (error) {
      throw new UnrecoverableError(`INVALID_REQUEST: the job's data is refused: ${(error as Error).message}`);
    }
    const ending = await new JobRun(gate, request).run(client, signal);
    if (typeof ending === 'number') {
      await job.moveToDelayed(Date.now() + Math.ceil(ending), token);
      throw new DelayedError();
    }

    const { error, response, stats } = ending;
    if (
      response &&
      (PASSING_STATUSES.has(response.status) || (response.status === 403 && response.holdFor() > 0))
    ) {
      throw new Error(`HTTP_STATUS: ${new URL(request.url).host} answered ${response.status}`);
    }
    if (!error) return resultOf(response!, stats);
    const message = `${error.code}: ${error.message}`;
    throw isLasting(error) ? new UnrecoverableError(message) : new Error(message, { cause: error });
  };
}

function checkArguments(client: Pick<Requester, 'request'>, options: ProcessorOptions): void {
  if (typeof client?.request !== 'function')
    throw new TypeError('client must be a MultiClient, or the result of its extend()');
  const { redis, rateLimitPerHost: rate, ...rest } = { ...options };
  const [unknown] = Object.keys(rest);
  if (unknown) throw new TypeError(`unknown option "${unknown}"; the options are redis and rateLimitPerHost`);
  checkRedis(redis);
  if (rate === undefined) return;
  if (!(
    Number.isSafeInteger(rate?.requests) &&
    rate.requests > 0 &&
    Number.isFinite(rate.interval) &&
    rate.interval > 0
  )) {
    throw new TypeError('rateLimitPerHost must be { requests, interval }, both above 0');
  }
  if (rate.cost !== undefined && !(Number.isSafeInteger(rate.cost) && rate.cost > 0))
    throw new TypeError('rateLimitPerHost.cost must be a whole number above 0');
}

function isLasting({ code, cause }: RequestError): boolean {
  // A reset in the middle of a handshake says nothing about the certificate.
  return LASTING_CODES.has(code) && (cause as { code?: unknown } | undefined)?.code !== 'ECONNRESET';
}

function resultOf({ status, headers, body }: HttpResponse, stats: Stats): JobResult {
  const bodyEncoding = isUtf8(body) ? 'utf8' : 'base64';
  return { status, headers, body: body.toString(bodyEncoding), bodyEncoding, stats };
}
