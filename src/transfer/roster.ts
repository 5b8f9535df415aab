import type { Ticket, Work } from './ticket.js';

/** A client's unfinished requests, oldest first. They are linked through their own fields, to stay small. */
export class Roster<W extends Work> {
  size = 0;
  private oldest: Ticket<W> | undefined;
  private newest: Ticket<W> | undefined;

  add(ticket: Ticket<W>): void {
    ticket.older = this.newest;
    if (this.newest) this.newest.newer = ticket;
    else this.oldest = ticket;
    this.newest = ticket;
    this.size++;
  }

  remove(ticket: Ticket<W>): void {
    const { older, newer } = ticket;
    if (older) older.newer = newer;
    else this.oldest = newer;
    if (newer) newer.older = older;
    else this.newest = older;
    ticket.older = ticket.newer = undefined;
    this.size--;
  }

  list(): Ticket<W>[] {
    const tickets = [];
    for (let ticket = this.oldest; ticket; ticket = ticket.newer) tickets.push(ticket);
    return tickets;
  }
}
