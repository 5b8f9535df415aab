import type { Call } from '../chain/call.js';
import { Flight } from '../chain/flight.js';
import type { Incoming, Send } from '../chain/link.js';
import type { Outgoing } from '../chain/outgoing.js';
import { RecentMap } from '../collections/recent-map.js';

/** How many URLs are remembered as having been changed. */
const MOST_CHANGES = 1000;

/** A client's shared exchanges. */
export class Flights {
  /** Whether any request has shared or cached a response. Until then, changes need not be noted. */
  isInUse = false;
  /** Counts the changes. */
  changes = 0;
  /** Those that may be joined. */
  private readonly open = new Map<string, { flight: Flight | undefined; since: number }>();
  /** Those that refresh a cache, and go on though no request waits for them. */
  private readonly unattended = new Set<Flight>();
  private readonly changed = new RecentMap<string, number>(MOST_CHANGES);
  private isClosed = false;

  /** Resolves to the call's own copy of what `send` brings, which is called only if no flight has this key. */
  join(key: string, request: Outgoing, call: Call, send: Send): Promise<Incoming> {
    const known = this.find(key, request.href);
    if (call.stopped) throw call.stopped;
    if (call.handle.unadmitted && !known) call.services.intake.admit(call.handle, request);
    call.setResponse(undefined);
    call.slot.standAside();
    const flight = known ?? this.create(key, request, call, false);
    const answer = flight.add(request, call);
    if (!known) flight.start(send);
    return answer;
  }

  /** Sends the request for no one, unless it is under way. */
  refresh(key: string, request: Outgoing, call: Call, send: Send): void {
    if (this.isClosed || this.find(key, request.href) || !call.services.intake.hasRoomToSpare(request))
      return;
    const flight = this.create(key, request, call, true);
    this.unattended.add(flight);
    flight.start(send);
  }

  /** An unsafe request has been sent to this URL, so a response that was already on its way may be out of date. */
  noteChange(href: string): void {
    this.changed.set(href, ++this.changes);
  }

  /** `since` is an earlier value of `changes`. */
  hasChanged(href: string, since: number): boolean {
    return (this.changed.get(href) ?? 0) > since || this.changes - since > MOST_CHANGES;
  }

  /** Stops what no request waits for. */
  close(): void {
    this.isClosed = true;
    for (const flight of this.unattended) flight.abandon();
  }

  private find(key: string, href: string): Flight | undefined {
    const known = this.open.get(key);
    return known?.flight?.isJoinable && !this.hasChanged(href, known.since) ? known.flight : undefined;
  }

  private create(key: string, request: Outgoing, call: Call, isUnattended: boolean): Flight {
    const flight: Flight = new Flight(request, call, isUnattended, () => {
      if (this.open.get(key) === entry) this.open.delete(key);
      // A map's outgrown tables live until a full collection, and would keep the response.
      entry.flight = undefined;
      this.unattended.delete(flight);
    });
    this.isInUse = true;
    const entry = { flight: flight as Flight | undefined, since: this.changes };
    this.open.set(key, entry);
    return flight;
  }
}
