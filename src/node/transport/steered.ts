import { isIP } from 'node:net';
import { Health } from '../../features/health/index.js';
import type { Call } from '../../kernel/chain/call.js';
import type { Incoming, Outgoing } from '../../kernel/chain/link.js';
import { isServerFault } from '../../kernel/chain/slot.js';
import { RecentMap } from '../../kernel/collections/recent-map.js';
import { AddressBook } from '../network/address-book.js';
import { isAllowed } from '../network/addresses.js';
import { endpointOf } from '../network/endpoint.js';
import type { Route } from '../network/route.js';
import { Steering } from '../network/steering.js';
import type { ConnectionSettings } from '../options/connection.js';

const MOST_NAMES = 1000;
/** How old a name's list of addresses may be under `balance`, and after a failure. */
const LONGEST_AGE = { balanced: 5000, failed: 1000 };

/** Where a request has been, by URL, since a redirect is no reason to move. */
class Tried extends Map<string, string[]> {}

/** Sends a retry or a hedge to another of a name's addresses, and with `balance` spreads all requests over them. */
export class Steerer {
  private readonly settings: ConnectionSettings;
  /** By origin. Null for one that is an address itself. */
  private readonly books = new RecentMap<string, AddressBook | null>(MOST_NAMES);

  constructor(settings: ConnectionSettings) {
    this.settings = settings;
  }

  /** Undefined if the exchange has no choice to make. */
  steeringFor({ settings, href }: Outgoing, route: Route, call: Call): Steering | undefined {
    const { balance, dispatcher, lookup } = this.settings;
    if ((!balance && !settings.mayRepeat) || dispatcher || route.proxy || route.socketPath) return undefined;
    const book = this.bookOf(route.origin);
    if (!book) return undefined;
    if (balance) book.refresh(LONGEST_AGE.balanced, lookup);
    const { allowAddress, localAddress } = route;
    const isUsable = (address: string): boolean =>
      (!localAddress || isIP(address) === isIP(localAddress)) && isAllowed(address, allowAddress);
    return new Steering(book, this.triedBy(call, href), balance, isUsable);
  }

  /** Tells the steering how its exchange has gone. */
  watch(exchange: Promise<Incoming>, steering: Steering, { origin }: Route, call: Call): void {
    const end = (hasFailed: boolean | undefined, ending: unknown): void => {
      if (hasFailed && steering.hasSpare) call.kernel.stateOf(Health).excused.add(ending as object);
      steering.onEnd(hasFailed);
      if (hasFailed) this.books.get(origin)?.refresh(LONGEST_AGE.failed, this.settings.lookup);
    };
    exchange.then(
      ({ response }) => end(response.status >= 500, response),
      (error: unknown) => end(isServerFault(error, call.slot) || undefined, error),
    );
  }

  private bookOf(origin: string): AddressBook | null {
    let book = this.books.get(origin);
    if (book === undefined) {
      const { hostname } = endpointOf(origin);
      this.books.set(origin, (book = isIP(hostname) ? null : new AddressBook(hostname)));
    }
    return book;
  }

  private triedBy(call: Call, href: string): string[] {
    const { remoteAddress } = call.stats;
    const byHref = call.stateOf(Tried);
    // It may have shared another request's exchange so far.
    if (byHref.size === 0 && remoteAddress && href === call.handle.href) byHref.set(href, [remoteAddress]);
    if (!byHref.has(href)) byHref.set(href, []);
    return byHref.get(href)!;
  }
}
