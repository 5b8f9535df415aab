import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { ApiError, reasonOf, STATUS_OF } from './api-error.js';
import { type Encoding, isFor, isRecord, JSON_ENCODING } from './encoding.js';
import { callHandler, checkHandlers, type Handlers } from './handlers.js';
import { checkEncoding, checkOptions } from './options.js';

/** The options of `apiListener`. */
export interface ApiListenerOptions {
  /** What callers must send as `Authorization: Bearer`. Without it, anyone may call. */
  token?: string | undefined;
  /** Encodings to accept beside JSON. */
  encodings?: readonly Encoding[] | undefined;
  /** The largest request body, in bytes. Default 1 MiB. */
  maxBodySize?: number | undefined;
  /** Gets what a handler threw, with the stack that the caller never sees. */
  onError?: ((error: unknown, name: string) => void) | undefined;
}

/** A refusal whose HTTP status says more than its code. */
class Refusal extends ApiError {
  readonly status: number;

  constructor(status: number, message: string) {
    super('BAD_PAYLOAD', message);
    this.status = status;
  }
}

/** A `node:http` request listener that serves the handlers' own functions, at whatever path it is mounted. */
export function apiListener<H extends Handlers<H>>(
  handlers: H,
  options: ApiListenerOptions = {},
): (request: IncomingMessage, response: ServerResponse) => void {
  checkOptions(options, ['token', 'encodings', 'maxBodySize', 'onError']);
  const table = checkHandlers(handlers);
  const { token, encodings: extra = [], maxBodySize = 1024 * 1024, onError } = options;
  if (onError !== undefined && typeof onError !== 'function')
    throw new TypeError('onError must be a function');
  if (!Number.isSafeInteger(maxBodySize) || maxBodySize < 1) {
    throw new TypeError('maxBodySize must be a whole number above 0');
  }
  if (!Array.isArray(extra)) throw new TypeError('encodings must be an array');
  const encodings = [
    ...extra.map((each: Encoding) => checkEncoding('each of encodings', each)),
    JSON_ENCODING,
  ];

  async function serve(
    request: IncomingMessage,
    encoding: Encoding | undefined,
  ): Promise<string | Uint8Array> {
    if (token !== undefined && !carriesToken(request, token)) {
      throw new ApiError('UNAUTHORIZED', 'The token is missing or wrong');
    }
    if (request.method !== 'POST') throw new Refusal(405, 'Calls are made with POST');
    if (!encoding) {
      throw new Refusal(
        415,
        `Content-Type must be ${encodings.map((each) => each.contentType).join(' or ')}`,
      );
    }
    const { name, payload } = await readCall(request, encoding, maxBodySize);
    const value = await callHandler(table, name, payload, onError);
    try {
      return encoding.encode(value === undefined ? {} : { value });
    } catch (error) {
      throw new ApiError('HANDLER_FAILED', `The handler's value cannot be encoded: ${reasonOf(error)}`);
    }
  }

  return (request, response) => {
    const encoding = encodings.find((each) => isFor(each, request.headers['content-type']));
    const replyIn = encoding ?? JSON_ENCODING;
    const reply = (status: number, body: string | Uint8Array): void => {
      if (status === 401) response.setHeader('www-authenticate', 'Bearer');
      if (status === 405) response.setHeader('allow', 'POST');
      // Otherwise Node.js would read all of a refused body, to keep the connection.
      if (!request.complete) response.setHeader('connection', 'close');
      response.writeHead(status, {
        'content-type': replyIn.contentType,
        'content-length': Buffer.byteLength(body),
      });
      response.end(body);
    };
    serve(request, encoding)
      .then(
        (body) => reply(200, body),
        (error: ApiError) => {
          const { code, message } = error;
          reply(
            error instanceof Refusal ? error.status : STATUS_OF[code],
            replyIn.encode({ error: { code, message } }),
          );
        },
      )
      .catch(() => response.destroy());
  };
}

/** Digests are compared, because they have one length and so hide the token's. */
function carriesToken(request: IncomingMessage, token: string): boolean {
  const digest = (text = ''): Buffer => createHash('sha256').update(text).digest();
  return timingSafeEqual(
    digest(/^bearer +(.*)/i.exec(request.headers.authorization ?? '')?.[1]),
    digest(token),
  );
}

async function readCall(
  request: IncomingMessage & { body?: unknown },
  encoding: Encoding,
  limit: number,
): Promise<Record<string, unknown>> {
  // A framework's body parser may have been here first.
  let call = request.readableEnded ? request.body : await readBody(request, limit);
  if (call === undefined)
    throw new ApiError('HANDLER_FAILED', 'The server read the body before apiListener, and kept none');
  try {
    if (Buffer.isBuffer(call)) call = encoding.decode(call);
  } catch (error) {
    throw new Refusal(400, `The body is not valid ${encoding.contentType}: ${reasonOf(error)}`);
  }
  if (!isRecord(call)) throw new Refusal(400, 'The body must be an object with a name and a payload');
  return call;
}

function readBody(request: IncomingMessage, limit: number): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const refuse = (): void =>
      reject(new Refusal(413, `The body is larger than ${limit} bytes (maxBodySize)`));
    if (Number(request.headers['content-length']) > limit) return refuse();
    const chunks: Buffer[] = [];
    let size = 0;
    request.on('data', (chunk: Buffer) => ((size += chunk.length) > limit ? refuse() : chunks.push(chunk)));
    request.on('end', () => resolve(Buffer.concat(chunks)));
    request.on('error', () => reject(new Refusal(400, 'The body was cut off')));
  });
}
