import type {
  Handle,
  HttpResponse,
  Requester,
  RequestError,
  RequestObject,
  SharedLimits,
  Stats,
} from '../index.js';
import { type Admission, type Gate, TRANSIT } from '../redis/gate.js';

/** How a job's request ended. */
export interface Ending {
  readonly response: HttpResponse | undefined;
  readonly error?: RequestError | undefined;
  readonly stats: Stats;
}

/** The reason for a cancel that is to delay the job, and not to fail it. */
class Postponed {
  readonly wait: number;

  constructor(wait: number) {
    this.wait = wait;
  }
}

/** A redirect waits in the worker for its turn. If its key is held for longer than this, a job that is safe to repeat is delayed instead. */
const LONGEST_WAIT_IN_WORKER = 5000;

/** One job's request. It is that request's `sharedLimits`, so each of its exchanges passes the gate. */
export class JobRun implements SharedLimits {
  private readonly gate: Gate;
  private readonly request: RequestObject & { url: string };
  private handle!: Handle;
  /** What the job was let in with, until its first exchange has used that. */
  private first: Admission | undefined;
  /** What the other workers are being told. The next exchange and the job's end wait for it. */
  private readonly telling: Promise<void>[] = [];

  constructor(gate: Gate, request: RequestObject & { url: string }) {
    this.gate = gate;
    this.request = request;
  }

  /** Resolves to how the request ended, or to how long the job is to be delayed. */
  async run(client: Pick<Requester, 'request'>, signal: AbortSignal | undefined): Promise<Ending | number> {
    const { gate, request } = this;
    const admission = await gate.admit(
      request.limitKey ?? new URL(request.url).host,
      request.cost ?? 1,
      true,
    );
    if (admission.wait !== undefined) return admission.wait;
    this.first = admission;

    // The job's attempts take the place of the client's retries.
    const handle = (this.handle = client.request({ ...request, retry: false, sharedLimits: this }));
    // Requests that sat in the client's queue while their permits ran out would then leave together.
    const withdraw = (): boolean =>
      this.first !== undefined && handle.state === 'queued' && handle.cancel(new Postponed(TRANSIT));
    const timer = gate.hasRate ? setTimeout(withdraw, TRANSIT / 2) : undefined;
    // Not as the request's signal, which would replace the client's.
    const cancel = (): boolean => handle.cancel(signal?.reason);
    if (signal?.aborted) cancel();
    signal?.addEventListener('abort', cancel);

    const ending: Ending = await handle.catch((error: RequestError) => ({
      error,
      response: error.response,
      stats: error.stats,
    }));
    clearTimeout(timer);
    signal?.removeEventListener('abort', cancel);
    if (ending.error?.cause instanceof Postponed) return ending.error.cause.wait;
    // The request has been made. Failing the job for our bookkeeping would only make it again.
    await Promise.allSettled([...this.telling, this.first && admission.arrived()]);
    return ending;
  }

  async admit(key: string, cost: number, _rate: unknown, href: string): Promise<Admission> {
    const { first, request } = this;
    this.first = undefined;
    await Promise.allSettled(this.telling);
    const admission = first ?? (await this.gate.admit(this.keyOf(key, href), cost, false));
    if (admission.wait === undefined) return { ...admission, arrived: () => this.tell(admission.arrived()) };
    const method =
      request.method ?? (request.body === undefined && request.json === undefined ? 'GET' : 'POST');
    if (/^(get|head)$/i.test(method) && admission.wait > LONGEST_WAIT_IN_WORKER && admission.isHeld)
      this.handle.cancel(new Postponed(admission.wait));
    return admission;
  }

  hold(key: string, milliseconds: number, href: string): Promise<void> {
    return this.tell(this.gate.hold(this.keyOf(key, href), milliseconds));
  }

  /** Only the job's own `limitKey` counts in Redis. Other workers know nothing of the one that this client has. */
  private keyOf(key: string, href: string): string {
    return key === this.request.limitKey ? key : new URL(href).host;
  }

  private tell(told: Promise<void>): Promise<void> {
    this.telling.push(told);
    return told;
  }
}
