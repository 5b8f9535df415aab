import { type Bytes, copyBytes, decodeText, EMPTY_BODY, type PlainBytes } from '../../platform.js';
import { messageOf } from '../errors.js';
import { copyHeaders, type HeaderMap, type ResponseHeaders, toResponseHeaders } from './headers.js';
import { readLinks } from './links.js';
import { holdOf, readPaceSigns } from './quota-headers.js';
import { type StandardSchema, startValidation, validValue } from './schema.js';

/** What is known of a response before its body. */
export interface ResponseHead {
  /** The HTTP status code. */
  readonly status: number;
  /** The reason phrase. Empty over HTTP/2. */
  readonly statusText: string;
  /** The URL that answered, after redirects, without user info or fragment. */
  readonly url: string;
  /** `'1.0'`, `'1.1'` or `'2.0'`. Empty in a browser, which does not tell. */
  readonly httpVersion: string;
  /** As the server sent them, also when the body was decompressed. */
  readonly headers: ResponseHeaders;
}

/** Where a response can come from, as names. Features add theirs. */
export interface Sources {
  /** The server's answer to this request. */
  network: true;
  /** A stored one. */
  cache: true;
  /** A stored one that the server has just confirmed. */
  revalidated: true;
  /** A copy of the answer to another request. */
  shared: true;
}

/** A response of any status, with its whole body. */
export interface HttpResponse extends ResponseHead {
  /** Whether the status is from 200 to 299. */
  readonly ok: boolean;
  /** Where it came from. */
  readonly source: keyof Sources;
  /** The heads of the redirects that were followed, in order. */
  readonly history: readonly ResponseHead[];
  /** The Link header by relation, as absolute URLs, such as `links.next`. */
  readonly links: Record<string, string | undefined>;
  /** The decompressed body. Empty if it went to a `sink` or to `saveTo`. */
  readonly body: PlainBytes;
  /**
   * The body as text. Without `charset`, the encoding comes from a byte-order mark, then the Content-Type
   * header, then an HTML or XML declaration, and is otherwise UTF-8.
   */
  text(charset?: string): string;
  /** The body parsed as JSON. Throws a `SyntaxError` that gives the status and content type. */
  json<T = unknown>(): T;
  /** The same, checked by a schema and typed from it. Throws a `TypeError` that lists the paths at fault. */
  json<Output>(schema: StandardSchema<Output>): Output;
  /** The body with its type. */
  blob(): Blob;
  /**
   * How many milliseconds the server asks that nothing more be sent: by Retry-After on a refusal, or else by a
   * quota that is used up. 0 if it does not.
   */
  holdFor(): number;
}

export function isSuccess(status: number): boolean {
  return status >= 200 && status < 300;
}

/** Whether a response has no body, whatever its headers say. */
export function isBodiless(method: string, status: number): boolean {
  return method === 'HEAD' || status === 204 || status === 304;
}

/** The head alone, as plain data. */
export function headOf({ status, statusText, url, httpVersion, headers }: ResponseHead): ResponseHead {
  return { status, statusText, url, httpVersion, headers };
}

/** Where a response keeps what its exchange has taken from the rates. It is not enumerable. */
export const CHARGE = Symbol.for('multiclient.charge');

/** For a response that stands for another. */
export function passCharge(from: object | undefined, to: object): void {
  const value = from && CHARGE in from && from[CHARGE];
  if (value) Object.defineProperty(to, CHARGE, { value, configurable: true });
}

export const NO_HISTORY: readonly ResponseHead[] = Object.freeze([]);

export class ReceivedResponse implements HttpResponse {
  readonly status: number;
  readonly statusText: string;
  readonly ok: boolean;
  readonly url: string;
  readonly httpVersion: string;
  readonly headers: ResponseHeaders;
  source: HttpResponse['source'] = 'network';
  history = NO_HISTORY;
  body = EMPTY_BODY as PlainBytes;
  /** Every Content-Type field, of which `headers` shows only the first. */
  readonly #contentTypes: HeaderMap[string];

  constructor(status: number, statusText: string, url: string, httpVersion: string, fields: HeaderMap) {
    this.status = status;
    this.statusText = statusText;
    this.ok = isSuccess(status);
    this.url = url;
    this.httpVersion = httpVersion;
    this.#contentTypes = fields['content-type'];
    this.headers = toResponseHeaders(fields);
  }

  get links(): HttpResponse['links'] {
    return readLinks(this.headers.link, this.url);
  }

  setBody(body: Bytes): void {
    this.body = body as PlainBytes;
  }

  text(charset?: string): string {
    const types = this.#contentTypes;
    return decodeText(this.body, Array.isArray(types) ? types.join(', ') : (types ?? ''), charset);
  }

  json<T = unknown>(schema?: StandardSchema<T>): T {
    const value = this.#parse();
    return schema === undefined ? (value as T) : validValue(startValidation(schema, value), this.status);
  }

  blob(): Blob {
    return new Blob([this.body], { type: this.headers['content-type'] ?? '' });
  }

  /** A copy for another request, which shares nothing that either could change. */
  copy(source: HttpResponse['source'], body = copyBytes(this.body)!): ReceivedResponse {
    const fields = { ...copyHeaders(this.headers), 'content-type': this.#contentTypes };
    const copy = new ReceivedResponse(
      this.status,
      this.statusText,
      this.url,
      this.httpVersion,
      copyHeaders(fields),
    );
    copy.source = source;
    if (source !== 'shared') passCharge(this, copy);
    copy.setBody(body);
    return copy;
  }

  holdFor(): number {
    return holdOf(readPaceSigns(this, Date.now()));
  }

  #parse(): unknown {
    try {
      return JSON.parse(this.text());
    } catch (cause) {
      const type = this.headers['content-type'] ?? 'none';
      throw new SyntaxError(
        `The response is not JSON (status ${this.status}, content type ${type}): ${messageOf(cause)}`,
        { cause },
      );
    }
  }
}
