import { LinkedList } from '../collections/linked-list.js';
import type { Outcome } from '../types/outcome.js';
import type { CollectedHandle, Collector } from '../client/handle.js';

/** One request's place among the outstanding. */
export class Ticket implements Collector {
  handle!: CollectedHandle;
  isOutstanding = false;
  older: Ticket | undefined = undefined;
  newer: Ticket | undefined = undefined;
  private readonly owner: Outstanding;

  constructor(owner: Outstanding) {
    this.owner = owner;
  }

  onRunning(change: 1 | -1): void {
    this.owner.running += change;
  }

  collect(outcome: Outcome): void {
    if (this.owner.remove(this)) this.owner.onOutcome(outcome, this);
  }
}

/**
 * The unfinished requests of a batch or queue. Not a `Set`: V8 links each table that one outgrows to the next, so
 * under churn every response that passed through would stay alive until a full collection.
 */
export class Outstanding {
  running = 0;
  readonly onOutcome: (outcome: Outcome, ticket: Ticket) => void;
  private readonly tickets = new LinkedList<Ticket>();

  constructor(onOutcome: (outcome: Outcome, ticket: Ticket) => void) {
    this.onOutcome = onOutcome;
  }

  get size(): number {
    return this.tickets.size;
  }

  /** For a request that was submitted with this ticket as its collector. */
  add(ticket: Ticket, handle: CollectedHandle): void {
    ticket.handle = handle;
    ticket.isOutstanding = true;
    this.tickets.add(ticket);
  }

  remove(ticket: Ticket): boolean {
    ticket.isOutstanding = false;
    return this.tickets.remove(ticket);
  }

  /** Cancels them all without hearing of it, and returns them. */
  cancel(reason?: unknown): CollectedHandle[] {
    const handles = this.tickets.toArray().map((ticket) => (this.remove(ticket), ticket.handle));
    for (const handle of handles) handle.cancel(reason);
    return handles;
  }
}
