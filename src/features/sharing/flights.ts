import type { Call } from '../../kernel/chain/call.js';
import { type Incoming, limitKeyOf, type Outgoing, type Send } from '../../kernel/chain/link.js';
import type { Caller } from '../callers/index.js';
import { Flight } from './flight.js';
import { Writes } from './writes.js';

/** How many refreshes that no caller waits for may be queued under one key. */
const MOST_UNATTENDED = 100;

/** A client's shared exchanges, by `kernel.stateOf`. */
export class Flights {
  /** Those that may be joined. */
  private readonly open = new Map<string, { flight: Flight | undefined }>();
  /** Those that refresh a cache, and go on though no request waits for them. */
  private readonly unattended = new Set<Flight>();
  private isClosed = false;

  /** Resolves to the call's own copy of what `send` brings. If that turns out to be another's, the call sends its own. */
  join(key: string, caller: Caller, request: Outgoing, call: Call, send: Send): Promise<Incoming> {
    const known = this.find(key, request, call);
    if (call.stopped) throw call.stopped;
    if (!known) call.kernel.intake.admit(call, request);
    call.setResponse(undefined);
    call.slot.giveUp();
    const flight = known ?? this.create(key, request, call, false);
    const answer = flight.add(request, caller, call);
    if (!known) flight.start(send);
    return answer.then((incoming) => incoming ?? send(request, call));
  }

  /** Sends the request for no one, unless it is under way. */
  refresh(key: string, request: Outgoing, call: Call, send: Send): void {
    if (this.isClosed || this.find(key, request, call) || !hasRoomToSpare(request, call)) return;
    const flight = this.create(key, request, call, true);
    this.unattended.add(flight);
    flight.start(send);
  }

  /** Stops what no request waits for. */
  close(): void {
    this.isClosed = true;
    for (const flight of this.unattended) flight.abandon();
  }

  private find(key: string, { href }: Outgoing, { kernel }: Call): Flight | undefined {
    const known = this.open.get(key);
    return known?.flight?.isJoinable && kernel.stateOf(Writes).isCurrent(href, known.flight.writesBefore)
      ? known.flight
      : undefined;
  }

  private create(key: string, request: Outgoing, call: Call, isUnattended: boolean): Flight {
    const flight: Flight = new Flight(request, call, isUnattended, () => {
      if (this.open.get(key) === entry) this.open.delete(key);
      // A map's outgrown tables live until a full collection, and would keep the response.
      entry.flight = undefined;
      this.unattended.delete(flight);
    });
    const entry = { flight: flight as Flight | undefined };
    this.open.set(key, entry);
    return flight;
  }
}

/** Whether an exchange that no caller waits for may join its key's queue. */
function hasRoomToSpare(request: Outgoing, { kernel: { intake, scheduler } }: Call): boolean {
  const waiting = scheduler.lanes.waitingUnder(limitKeyOf(request));
  return waiting < Math.min(intake.maxQueued / 2, intake.maxQueuedPerHost / 2, MOST_UNATTENDED);
}
