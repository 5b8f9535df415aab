import { setTimeout as sleep } from 'node:timers/promises';
import type {
  Handle,
  HttpResponse,
  OutgoingRequest,
  Requester,
  RequestError,
  RequestObject,
  Stats,
} from '../index.js';
import { controlsOf, type ExchangeControls } from '../features/before-send/exchange-controls.js';
import { type Gate, TRANSIT } from './gate.js';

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

/** One job's request, each of whose exchanges passes the gate. */
export class JobRun {
  private readonly gate: Gate;
  private readonly request: RequestObject & { url: string };
  private readonly origin: string;
  private handle!: Handle;
  /** The latest exchange's. */
  private key: string;
  private arrived: (() => Promise<void>) | undefined;
  /** Tells the other workers of the hold that the latest response asks for. */
  private holding: Promise<void> | undefined;
  private exchanges = 0;
  private hasLeft = false;

  constructor(gate: Gate, request: RequestObject & { url: string }) {
    const { origin, host } = new URL(request.url);
    this.gate = gate;
    this.request = request;
    this.origin = origin;
    this.key = request.limitKey ?? host;
  }

  /** Resolves to how the request ended, or to how long the job is to be delayed. */
  async run(client: Pick<Requester, 'request'>, signal: AbortSignal | undefined): Promise<Ending | number> {
    const { gate, request } = this;
    const admission = await gate.admit(this.key, request.cost ?? 1, true);
    if (admission.wait !== undefined) return admission.wait;
    this.arrived = () => admission.arrived();

    // The job's attempts take the place of the client's retries and hedges.
    const handle = (this.handle = client.request({
      ...request,
      retry: false,
      beforeSend: (outgoing, inherited) => this.beforeSend(outgoing).then(inherited),
    }));
    // Requests that sat in the client's queue while their permits ran out would then leave together.
    const withdraw = (): boolean =>
      this.exchanges === 0 && handle.state === 'queued' && handle.cancel(new Postponed(TRANSIT));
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
    await Promise.allSettled([this.holding, this.arrived?.()]);
    return ending;
  }

  private async beforeSend(outgoing: OutgoingRequest): Promise<void> {
    const controls = controlsOf(outgoing);
    controls.sendAlone();
    // No job ends with a redirect, or with a refusal that an adaptive client waits out.
    controls.onHead((head) => {
      this.holding = this.gate.hold(this.key, head.holdFor()).catch(() => {});
    });
    if (this.exchanges++ > 0) await this.passGate(outgoing.url, controls);
  }

  /** For every exchange but the first. */
  private async passGate(url: string, controls: ExchangeControls): Promise<void> {
    const { gate, request, handle } = this;
    const { origin, host, hostname } = new URL(url);
    await Promise.all([this.holding, this.arrived?.()]);
    this.arrived = undefined;
    this.hasLeft ||=
      origin !== this.origin && !(this.origin === `http://${hostname}` && origin === `https://${hostname}`);
    this.key = (this.hasLeft ? undefined : request.limitKey) ?? host;
    const isSafe = /^(get|head)$/i.test(
      request.method ?? (request.body === undefined && request.json === undefined ? 'GET' : 'POST'),
    );
    while (handle.state === 'running') {
      const admission = await gate.admit(this.key, this.hasLeft ? 1 : (request.cost ?? 1), false);
      if (admission.wait === undefined) {
        this.arrived = () => admission.arrived();
        return;
      }
      if (isSafe && admission.wait > LONGEST_WAIT_IN_WORKER && admission.held)
        handle.cancel(new Postponed(admission.wait));
      else
        await controls.waitOutside(
          sleep(Math.min(admission.wait, LONGEST_WAIT_IN_WORKER), undefined, { ref: false }),
        );
    }
  }
}
