import { IDEMPOTENT_METHODS } from '../messages/methods.js';
import { type Job, PlainJob } from '../scheduling/lane.js';
import type { RequestHandle } from '../client/handle.js';
import { type Hop, limitKeyOf } from '../chain/outgoing.js';
import { spendRetry } from './refusals.js';
import type { Services } from '../chain/policy.js';

/** A second attempt beside a slow one. Both go to one host, so their slots are alike: the winner keeps the request's. */
export class Hedge<Racer extends { drop(): void }> {
  readonly second: Racer;
  private readonly first: Racer;
  private readonly scheduler: Services['scheduler'];
  private readonly slot: Job;

  constructor(scheduler: Services['scheduler'], slot: Job, first: Racer, second: Racer) {
    this.scheduler = scheduler;
    this.slot = slot;
    this.first = first;
    this.second = second;
  }

  rivalOf(racer: Racer): Racer {
    return racer === this.first ? this.second : this.first;
  }

  end(winner: Racer): void {
    this.scheduler.release(this.slot);
    this.scheduler.fill();
    this.rivalOf(winner).drop();
  }
}

/** A slot for a hedge, if the request may be sent twice, one is free now, and the key's budget allows it. */
export function slotForHedge(services: Services, handle: RequestHandle, hop: Hop): Job | undefined {
  if (!IDEMPOTENT_METHODS.has(hop.method) || hop.upload?.replayable === false) return undefined;
  const { scheduler } = services;
  const key = limitKeyOf(handle);
  if (!scheduler.hasRoom(key, handle.cost) || !spendRetry(services, handle)) return undefined;
  const slot = new PlainJob(handle.priority, handle.order, handle.cost);
  return scheduler.seize(slot, key) ? slot : undefined;
}
