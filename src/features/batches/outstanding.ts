import { LinkedList } from '../../kernel/collections/linked-list.js';
import type { Outcome } from '../../kernel/types/outcome.js';
import type { RequestHandle, Collector } from '../../kernel/handle.js';

/** One request's place among the outstanding. */
export class Ticket implements Collector {
  handle!: RequestHandle;
  isOutstanding = false;
  /** What its request is counted under, for an owner who cares. */
  key = '';
  hasStarted = false;
  older: Ticket | undefined = undefined;
  newer: Ticket | undefined = undefined;
  private readonly owner: Outstanding;

  constructor(owner: Outstanding) {
    this.owner = owner;
  }

  onRunning(change: 1 | -1): void {
    this.owner.running += change;
    this.owner.onRunning?.(this, change);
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
  /** Of their bodies in memory. */
  bytes = 0;
  /** One of them has taken a slot or given it up. It may not have been added yet. */
  readonly onRunning: ((ticket: Ticket, change: 1 | -1) => void) | undefined;
  readonly onOutcome: (outcome: Outcome, ticket: Ticket) => void;
  private readonly tickets = new LinkedList<Ticket>();

  constructor(onOutcome: (outcome: Outcome, ticket: Ticket) => void, onRunning?: Outstanding['onRunning']) {
    this.onRunning = onRunning;
    this.onOutcome = onOutcome;
  }

  get size(): number {
    return this.tickets.size;
  }

  /** For a request that was submitted with this ticket as its collector. */
  add(ticket: Ticket, handle: RequestHandle): void {
    ticket.handle = handle;
    ticket.isOutstanding = true;
    this.bytes += bodySizeOf(handle);
    this.tickets.add(ticket);
  }

  remove(ticket: Ticket): boolean {
    if (ticket.isOutstanding) this.bytes -= bodySizeOf(ticket.handle);
    ticket.isOutstanding = false;
    return this.tickets.remove(ticket);
  }

  toArray(): Ticket[] {
    return this.tickets.toArray();
  }

  /** Cancels them all without hearing of it, and returns them. */
  cancel(reason?: unknown): RequestHandle[] {
    const handles = this.tickets.toArray().map((ticket) => (this.remove(ticket), ticket.handle));
    for (const handle of handles) handle.cancel(reason);
    return handles;
  }
}

function bodySizeOf(handle: RequestHandle): number {
  return handle.setting('upload')?.ready?.length ?? 0;
}
