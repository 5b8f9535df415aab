/** Why a request failed. The reference page explains each. */
export type ErrorCode =
  | 'INVALID_REQUEST'
  | 'QUEUE_FULL'
  | 'CLIENT_CLOSED'
  | 'CANCELLED'
  | 'TIMEOUT'
  | 'TOTAL_TIMEOUT'
  | 'CONNECT_TIMEOUT'
  | 'STALL_TIMEOUT'
  | 'DNS_FAILED'
  | 'CONNECT_FAILED'
  | 'TLS_FAILED'
  | 'PROXY_FAILED'
  | 'ADDRESS_BLOCKED'
  | 'CONNECTION_LOST'
  | 'NETWORK_FAILED'
  | 'INVALID_RESPONSE'
  | 'INVALID_BODY'
  | 'TOO_MANY_REDIRECTS'
  | 'BAD_REDIRECT'
  | 'BODY_FAILED'
  | 'DECODE_FAILED'
  | 'RESPONSE_TOO_LARGE'
  | 'SINK_FAILED'
  | 'HOOK_FAILED'
  | 'HTTP_STATUS'
  | keyof FeatureCodes;

/** The codes that features add, as names. */
export interface FeatureCodes {}

const TRANSIENT = new Set<ErrorCode>([
  'TIMEOUT',
  'CONNECT_TIMEOUT',
  'STALL_TIMEOUT',
  'DNS_FAILED',
  'CONNECT_FAILED',
  'PROXY_FAILED',
  'CONNECTION_LOST',
  'NETWORK_FAILED',
]);

/**
 * Why a request might be sent again: the server never acted on it, it stood behind others on a connection that
 * the server then retired, or a reused connection gave no answer to it.
 */
export type Loss = 'unsent' | 'displaced' | 'unanswered';

/** What a lower layer knows of an error. It becomes a `RequestError` where the request is known. */
export class Failure extends Error {
  readonly code: ErrorCode;
  /** Whether trying again could help. The code decides, unless the place of the error knows better. */
  transient: boolean;
  /** Whether it is certain that the server did not act on the exchange. */
  unsent = false;
  /** Set if the client itself has given the request up, so that not even `retry.when` is asked. */
  isFinal = false;
  /** Set if a connection lost the request, which might then be sent again on another. */
  loss: Loss | undefined = undefined;

  constructor(code: ErrorCode, message: string, cause?: unknown) {
    super(message, cause === undefined ? undefined : { cause });
    this.code = code;
    this.transient = TRANSIENT.has(code);
  }

  /** Gives a code to whatever was thrown, unless it has one of ours already. */
  static from(thrown: unknown, code: ErrorCode, what: string): Failure {
    return thrown instanceof Failure ? thrown : new Failure(code, `${what}: ${messageOf(thrown)}`, thrown);
  }
}

/** The parts of a `Failure` that a `RequestError` is made from. */
export interface Fault {
  code: ErrorCode;
  message: string;
  cause?: unknown;
}

/** `why` is given if it is not the time itself that has run out. */
export function totalTimeoutOf({ totalTimeout }: { totalTimeout: number }, why?: string): Failure {
  const message = `${why ? `${why}, so it cannot finish` : 'not finished'} within ${totalTimeout} ms (totalTimeout)`;
  return Object.assign(new Failure('TOTAL_TIMEOUT', message), { isFinal: true });
}

/** A one-line account of anything that can be thrown. */
export function messageOf(thrown: unknown): string {
  if (typeof thrown === 'string') return thrown;
  if (typeof thrown !== 'object' || thrown === null) return `${typeof thrown} thrown`;
  // OpenSSL's `message` is a dump of its error stack; `reason` is the readable part.
  const { library, reason, message } = thrown as Record<string, unknown>;
  const text = library && reason ? reason : message;
  return typeof text === 'string' && text ? text.trim() : (codeOf(thrown) ?? 'no reason given');
}

/** The `code` of a Node.js or undici error. */
export function codeOf(thrown: unknown): string | undefined {
  const code = (thrown as { code?: unknown } | null | undefined)?.code;
  return typeof code === 'string' ? code : undefined;
}

/** For an `error` event or a rejection that is reported by another road. */
export function ignore(): void {}

/**
 * Rejects a promise a microtask from now, and adds the functions that await it to the error's stack. An engine knows them
 * only inside a reaction that leads to that promise's unused `resolve`, so one is made here. Nothing may settle it meanwhile.
 */
export function rejectWithAwaiters(
  error: unknown,
  resolve: (value: never) => void,
  reject: (reason: unknown) => void,
): void {
  const trace = (): never => {
    const frames = new Error().stack?.match(/\n +at async .*/g)?.join('');
    const { stack } = Object(error) as Error;
    if (frames && typeof stack === 'string' && !stack.includes(frames))
      Reflect.set(
        error as Error,
        'stack',
        stack.replace(/(?=\n +at )|$/, () => frames),
      );
    reject(error);
    return undefined as never;
  };
  void Promise.resolve().then(trace).then(resolve);
}
