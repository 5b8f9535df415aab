import type { Outgoing } from '../kernel/chain/link.js';
import type { Reception, Wire } from '../kernel/chain/reception.js';
import { Failure, ignore } from '../kernel/errors.js';
import { copyHeaders, type HeaderMap } from '../kernel/messages/headers.js';
import { isBodiless, ReceivedResponse } from '../kernel/messages/response.js';
import type { Settings } from '../kernel/options/settings.js';
import { NO_PAGE } from '../kernel/options/url.js';
import { soon } from '../kernel/scheduling/clock.js';
import type { Stats } from '../kernel/types/stats.js';
import { type Bytes, nextTurn, now } from '../platform.js';

/** How packed data starts. */
const [GZIP, ZSTD] = ['31,139', '40,181'];

const { navigator } = globalThis as { navigator?: { userAgent?: string } };

/** workerd and Deno undo only two codings, and keep the header whether they have or not. */
export const DECODED_BY_FETCH = /^(Cloudflare-Workers|Deno\/)/.test(navigator?.userAgent ?? '')
  ? /^(gzip|br)$/i
  : /^((x-)?gzip|deflate|br|zstd|dc[bz])(, *((x-)?gzip|deflate|br|zstd))*$/i;

/** What differs between the users of `fetch`. */
export interface FetchRules {
  readonly httpVersion: string;
  /** The values of Content-Encoding that this `fetch` undoes. */
  readonly decodes: RegExp;
  /** A page that is being left has no next turn, and a test that advances fake timers does not wait for one. */
  readonly startsAtOnce: boolean;
  /** Whether it tells of an upload's progress, so that one which stalls can be seen. */
  readonly showsUpload?: boolean;
  send(
    request: Outgoing,
    init: { headers: HeaderMap; signal: AbortSignal },
    onUpload: (sent: number, total: number | undefined) => void,
    onActivity: () => void,
  ): Promise<Response>;
  chunksOf(response: Response): AsyncGenerator<Bytes, void>;
  failureOf(error: unknown, hasHead: boolean): Failure;
}

/** One exchange on the WHATWG `fetch`. */
export class FetchExchange implements Wire {
  readonly wasSent = true;
  readonly isUploading = false;
  private readonly request: Outgoing;
  private readonly reception: Reception;
  private readonly rules: FetchRules;
  private readonly aborter = new AbortController();
  private over = false;
  /** Pending while paused. */
  private resumed: Promise<void> | undefined;
  private wake = ignore;
  private sentAt = 0;
  private headAt = 0;
  private headCounted = false;
  private sent = 0;
  private received = 0;

  constructor(request: Outgoing, reception: Reception, rules: FetchRules) {
    this.request = request;
    this.reception = reception;
    this.rules = rules;
  }

  start(): void {
    const { reception } = this;
    reception.onSending((this.sentAt = now()), false);
    if (!this.rules.showsUpload) reception.onSent(this.sentAt);
    // A mock answers without I/O, and a run of its answers would starve timers and sockets.
    (this.rules.startsAtOnce ? soon : nextTurn)(() => {
      if (this.over) return;
      this.exchange().catch(
        (error: unknown) => this.over || reception.onFailure(this.rules.failureOf(error, this.headAt > 0)),
      );
    });
  }

  pause(): boolean {
    this.resumed ??= new Promise((resolve) => (this.wake = resolve));
    return !this.over;
  }

  resume(): void {
    this.resumed = undefined;
    this.wake();
  }

  abort(reason?: Error): void {
    if (this.over) return;
    this.over = true;
    this.aborter.abort(reason);
    this.resume();
    this.request.payload?.close?.();
  }

  addHeadTo(stats: Stats): void {
    if (!this.headCounted) stats.waitTime += (this.headAt || now()) - this.sentAt;
    this.headCounted = true;
  }

  addTo(stats: Stats): void {
    this.addHeadTo(stats);
    if (this.headAt > 0) stats.downloadTime += now() - this.headAt;
    stats.bytesSent += this.sent;
    stats.bytesReceived += this.received;
  }

  private async exchange(): Promise<void> {
    const { request, reception } = this;
    const init = { headers: copyHeaders(request.headers), signal: this.aborter.signal };
    const onActivity = (): void => reception.onActivity(now());
    const onUpload = (sent: number, total: number | undefined): void => {
      onActivity();
      if (this.rules.showsUpload && sent === total && !this.headAt) reception.onSent(now());
      reception.onUpload((this.sent = sent), total);
    };
    const response = await this.rules.send(request, init, onUpload, onActivity);
    if (response.type === 'error')
      throw new Failure('CONNECTION_LOST', 'fetch answered with a network error');
    const chunks = this.rules.chunksOf(response);
    // Not by `get`, which SvelteKit refuses for most names.
    const headers: HeaderMap = Object.fromEntries(response.headers);
    const coding = String(headers['content-encoding'] ?? '');
    // Only its bytes tell whether a stub has left gzip packed, or a runtime zstd.
    const magic = /zstd$/i.test(coding) ? ZSTD : response.type === 'default' && /gzip$/i.test(coding) && GZIP;
    let step = magic ? await chunks.next() : undefined;
    if (this.over) return void chunks.return().catch(ignore);
    const isPacked = magic && step?.value?.subarray(0, 2).join() === magic;
    const isDecoded =
      !isPacked && !isBodiless(request.method, response.status) && this.rules.decodes.test(coding);
    if (headers['set-cookie'] !== undefined) headers['set-cookie'] = response.headers.getSetCookie();
    // `fetch` leaves the headers that describe the encoded body.
    if (isDecoded) for (const name of ['content-encoding', 'content-length']) delete headers[name];
    // The length may be that of an encoded body: across origins, or with a coding that we do not know.
    const declared =
      response.type === 'cors' || response.status === 205 || (coding && !isPacked)
        ? NaN
        : Number(headers['content-length']);
    const length = isBodiless(request.method, response.status) ? 0 : declared >= 0 ? declared : undefined;
    const url = response.redirected ? response.url : request.href;
    const head = new ReceivedResponse(
      response.status,
      response.statusText,
      url,
      this.rules.httpVersion,
      headers,
    );
    reception.onHead(head, length, (this.headAt = now()));

    for (step ??= await chunks.next(); !step.done; step = await chunks.next()) {
      await this.resumed;
      if (this.over) return void chunks.return().catch(ignore);
      this.received += step.value.length;
      reception.onActivity(now());
      if (step.value.length > 0) reception.onData(step.value);
    }
    if (this.over) return;
    if (length !== undefined && this.received !== length)
      throw new Failure('CONNECTION_LOST', 'the connection ended before the response was complete');
    this.over = true;
    request.payload?.close?.();
    reception.onEnd();
  }
}

/** The URL to hand to a `fetch` of the program's own. */
export function urlFor(href: string): string {
  return href.startsWith(NO_PAGE) ? href.slice(NO_PAGE.length - 1) : href;
}

/** What is said of the request by a `Request`, by options and by the `init` of a `fetch`. The last stands over the rest. */
export function initOf({ fetchRequest, fetchInit, credentials, cacheMode }: Settings): RequestInit {
  const { mode, referrer, referrerPolicy, keepalive }: RequestInit = fetchRequest ?? {};
  const layers = [
    { mode: mode === 'navigate' ? undefined : mode, referrer, referrerPolicy, keepalive, credentials },
    { cache: cacheMode === 'default' ? undefined : cacheMode, ...fetchInit },
  ];
  return Object.fromEntries(
    layers.flatMap((layer) => Object.entries(layer)).filter(([, value]) => value !== undefined),
  );
}
