import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import type { DispatcherLike } from '../index.js';

// The parts of undici's dispatch interface that a client uses.

interface Options {
  readonly origin: string;
  readonly path: string;
  readonly method: string;
  readonly headers: Record<string, string | string[]>;
  readonly body: string | Buffer | AsyncIterable<Buffer> | null;
}

interface Handler {
  onRequestStart(flow: Flow): void;
  onResponseStart(
    flow: Flow,
    status: number,
    headers: Record<string, string | string[]>,
    statusText: string,
  ): void;
  onResponseData(flow: Flow, chunk: Uint8Array): void;
  onResponseEnd(flow: Flow): void;
  onResponseError(flow: Flow, error: unknown): void;
}

const DECODED_BY_FETCH = /^((x-)?gzip|deflate|br|zstd)(, *((x-)?gzip|deflate|br|zstd))*$/i;

class Flow {
  readonly aborter = new AbortController();
  /** Pending while paused. */
  resumed: Promise<void> | undefined;
  resume = (): void => {};

  pause(): void {
    this.resumed ??= new Promise<void>((resolve) => (this.resume = resolve)).then(
      () => (this.resumed = undefined),
    );
  }

  abort(reason: unknown): void {
    this.aborter.abort(reason);
    this.resume();
  }
}

/** Sends each exchange with the global `fetch`, looked up anew because mocks replace it. */
export const fetchDispatcher: DispatcherLike = {
  dispatch(options: Options, handler: Handler) {
    const flow = new Flow();
    handler.onRequestStart(flow);
    exchange(options, handler, flow).catch((error: unknown) => {
      // Node.js's `fetch` keeps the telling error in `cause`.
      handler.onResponseError(flow, (error as Error | undefined)?.cause ?? error);
    });
  },
};

async function exchange(
  { origin, path, method, headers, body }: Options,
  handler: Handler,
  flow: Flow,
): Promise<void> {
  const { signal } = flow.aborter;
  // A mock may answer without reading a stream, and the upload would never end.
  const bytes =
    body === null
      ? null
      : typeof body === 'string' || Buffer.isBuffer(body)
        ? Buffer.from(body)
        : await buffer(body);
  const response = await fetch(origin + path, {
    method,
    headers: Object.entries(headers).flatMap(([name, value]) => [value].flat().map((item) => [name, item])),
    body: bytes,
    redirect: 'manual',
    signal,
  });
  const chunks = ((response.body ?? Readable.from([])) as AsyncIterable<Uint8Array>)[Symbol.asyncIterator]();
  // Only its bytes tell whether a stub's body is still packed.
  const mayBePacked =
    response.type === 'default' && /gzip$/i.test(response.headers.get('content-encoding') ?? '');
  let step = mayBePacked ? await chunks.next() : undefined;
  const isPacked = step?.done === false && step.value[0] === 0x1f && step.value[1] === 0x8b;
  handler.onResponseStart(flow, response.status, headersOf(response, isPacked), response.statusText);
  for (step ??= await chunks.next(); !step.done; step = await chunks.next()) {
    await flow.resumed;
    signal.throwIfAborted();
    handler.onResponseData(flow, step.value);
  }
  handler.onResponseEnd(flow);
}

function headersOf(response: Response, isPacked: boolean): Record<string, string | string[]> {
  const headers: Record<string, string | string[]> = Object.fromEntries(response.headers);
  if (headers['set-cookie'] !== undefined) headers['set-cookie'] = response.headers.getSetCookie();
  // `fetch` has decoded the body, and left the headers that describe the encoded one.
  if (response.body && !isPacked && DECODED_BY_FETCH.test(String(headers['content-encoding']))) {
    delete headers['content-encoding'];
    delete headers['content-length'];
  }
  return headers;
}
