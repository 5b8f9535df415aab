import type { Call } from '../../kernel/chain/call.js';
import type { Incoming, Outgoing, Send } from '../../kernel/chain/link.js';
import type { Caller } from '../callers/index.js';
import { Flight } from './flight.js';

/** A client's shared exchanges. */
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
    if (call.handle.unadmitted && !known) call.services.intake.admit(call.handle, request);
    call.setResponse(undefined);
    call.slot.standAside();
    const flight = known ?? this.create(key, request, call, false);
    const answer = flight.add(request, caller, call);
    if (!known) flight.start(send);
    return answer.then((incoming) => incoming ?? send(request, call));
  }

  /** Sends the request for no one, unless it is under way. */
  refresh(key: string, request: Outgoing, call: Call, send: Send): void {
    if (this.isClosed || this.find(key, request, call) || !call.services.intake.hasRoomToSpare(request))
      return;
    const flight = this.create(key, request, call, true);
    this.unattended.add(flight);
    flight.start(send);
  }

  /** Stops what no request waits for. */
  close(): void {
    this.isClosed = true;
    for (const flight of this.unattended) flight.abandon();
  }

  private find(key: string, { href }: Outgoing, { services }: Call): Flight | undefined {
    const known = this.open.get(key);
    return known?.flight?.isJoinable && services.writes.isCurrent(href, known.flight.writesBefore)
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
