import { isUtf8 } from 'node:buffer';
import type {
  ErrorCode,
  HttpResponse,
  Requester,
  RateLimit,
  RequestError,
  ResponseHeaders,
  Stats,
} from '../index.js';
import { HostGate, type RedisLike, TRANSIT } from './host-gate.js';
import { readJobData } from './job-data.js';
import { loadPeer } from './peers.js';

/** The options of `createProcessor`. */
export interface ProcessorOptions {
  /** An ioredis connection, through which workers share what they know of each host. */
  redis: RedisLike;
  /** Limits the jobs started for each `URL.host`, over all workers. Give every worker the same. */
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

const PASSING_STATUSES = new Set([408, 429, 500, 502, 503, 504]);
const LASTING_CODES = new Set<ErrorCode>([
  'INVALID_REQUEST',
  'ADDRESS_BLOCKED',
  'TLS_FAILED',
  'TOO_MANY_REDIRECTS',
  'BAD_REDIRECT',
  'RESPONSE_TOO_LARGE',
  'HTTP_STATUS',
]);
/** One answer cannot stop a whole fleet's work on a host for longer than this. */
const LONGEST_HOLD = 3_600_000;

const STALE = 'its permit ran out in the queue';

/** A processor for a BullMQ `Worker`, which sends each job's data as a request on `client`. */
export function createProcessor(
  client: Pick<Requester, 'request'>,
  options: ProcessorOptions,
): (job: JobLike, token?: string) => Promise<JobResult> {
  const { DelayedError, UnrecoverableError } = loadPeer<BullErrors>('bullmq');
  checkArguments(client, options);
  const gate = new HostGate(options.redis, options.rateLimitPerHost);

  return async (job, token) => {
    let data: ReturnType<typeof readJobData>;
    try {
      data = readJobData(job.data);
    } catch (error) {
      throw new UnrecoverableError(`INVALID_REQUEST: the job's data is refused: ${(error as Error).message}`);
    }
    const delay = async (wait: number): Promise<never> => {
      await job.moveToDelayed(Date.now() + Math.ceil(wait), token);
      throw new DelayedError();
    };
    const admission = await gate.admit(data.host);
    if (admission.wait !== undefined) return delay(admission.wait);

    // The client's own retries and hedges would go round the shared rate; the job's attempts take their place.
    const handle = client.request({ ...data.request, retry: false, hedgeAfter: 0 });
    // So would requests that sat in the client's queue while their permits ran out, and then left together.
    const mayGoStale = options.rateLimitPerHost && handle.state === 'queued';
    const timer = mayGoStale
      ? setTimeout(() => handle.state === 'queued' && handle.cancel(STALE), TRANSIT / 2)
      : undefined;
    const outcome = await handle.catch((error: RequestError) => ({
      error,
      response: error.response,
      stats: error.stats,
    }));
    clearTimeout(timer);
    if (outcome.error?.cause === STALE) return delay(TRANSIT);
    const { error, response, stats } = outcome;
    const hold = response && holdAskedBy(response);
    // The request has been made. Failing the job for our bookkeeping would only make it again.
    await Promise.allSettled([hold && gate.hold(new URL(response.url).host, hold), admission.arrived()]);

    if (response && PASSING_STATUSES.has(response.status)) {
      throw new Error(`HTTP_STATUS: ${data.host} answered ${response.status}`);
    }
    if (!error) return resultOf(response, stats);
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
  if (typeof redis?.pttl !== 'function') {
    throw new TypeError(
      'redis must be an ioredis connection: run "npm install ioredis", and pass new Redis(...)',
    );
  }
  if (rate === undefined) return;
  if (!(
    Number.isSafeInteger(rate?.requests) &&
    rate.requests > 0 &&
    Number.isFinite(rate.interval) &&
    rate.interval > 0
  )) {
    throw new TypeError('rateLimitPerHost must be { requests, interval }, both above 0');
  }
}

function isLasting({ code, cause }: RequestError): boolean {
  // A reset in the middle of a handshake says nothing about the certificate.
  return LASTING_CODES.has(code) && (cause as { code?: unknown } | undefined)?.code !== 'ECONNRESET';
}

function holdAskedBy({ status, headers }: HttpResponse): number | undefined {
  const text = status === 429 || status === 503 ? (headers['retry-after']?.trim() ?? '') : '';
  const date = /\d\d:\d\d:\d\d/.test(text) ? Date.parse(text.replace(/(?<= \d{4})$/, ' GMT')) : Number.NaN;
  const wait = /^\d+(\.\d+)?$/.test(text) ? Number(text) * 1000 : date - Date.now();
  return wait > 0 ? Math.min(wait, LONGEST_HOLD) : undefined;
}

function resultOf({ status, headers, body }: HttpResponse, stats: Stats): JobResult {
  const bodyEncoding = isUtf8(body) ? 'utf8' : 'base64';
  return { status, headers, body: body.toString(bodyEncoding), bodyEncoding, stats };
}
