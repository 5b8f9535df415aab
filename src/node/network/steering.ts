import type { AddressBook } from './address-book.js';

/** Chooses among a name's addresses for one exchange. */
export class Steering {
  private readonly book: AddressBook;
  /** Where the request has been sent, oldest first. It is the request's, and is added to. */
  private readonly tried: string[];
  private readonly isBalanced: boolean;
  /** Those that it had to choose from. */
  private usable: readonly string[] = [];
  /** The address that it wants. Undefined if any will do. */
  private wanted: string | undefined = undefined;
  private counted: { address: string; end(hasFailed: boolean | undefined): void } | undefined = undefined;

  constructor(
    book: AddressBook,
    tried: string[],
    isBalanced: boolean,
    isAllowed: (address: string) => boolean,
  ) {
    this.book = book;
    this.tried = tried;
    this.isBalanced = isBalanced;
    if (book.addresses.length > 1 && (isBalanced || tried.length > 0))
      this.choose(book.addresses.filter(isAllowed));
  }

  /** Under `balance`, the name's addresses as last found, if they have been. */
  get known(): readonly string[] | undefined {
    return this.isBalanced ? this.book.addresses : undefined;
  }

  /** Under `balance`, the one address that will do. */
  get goal(): string | undefined {
    return this.isBalanced ? this.wanted : undefined;
  }

  /** Whether later requests can go to a healthy address in place of this exchange's. */
  get hasSpare(): boolean {
    const { book, counted } = this;
    return this.isBalanced && this.usable.some((each) => each !== counted?.address && book.isHealthy(each));
  }

  /** Whether an open connection to this address will do. */
  accepts(address: string): boolean {
    if (this.wanted === undefined || address === this.wanted) return true;
    return !this.isBalanced && !this.tried.includes(address) && !this.book.isLeftOut(address);
  }

  /** A look-up has found these. Returns those of `usable` in the order to try them. */
  order(found: readonly string[], usable: readonly string[]): readonly string[] {
    const { wanted } = this;
    this.book.update(found);
    if (usable.length < 2 || (!this.isBalanced && this.tried.length === 0)) {
      this.wanted = undefined;
      return usable;
    }
    if (wanted === undefined || !usable.includes(wanted)) this.choose(usable);
    return [this.wanted!, ...this.ranked(usable).filter((address) => address !== this.wanted)];
  }

  onConnected(address: string): void {
    const { wanted } = this;
    if (wanted !== undefined && !this.accepts(address) && this.book.addresses.includes(address))
      this.book.onUnreachable(wanted);
    this.wanted = undefined;
    this.count(address);
    this.tried.push(address);
  }

  /** Undefined says nothing about the server, as for a cancel. */
  onEnd(hasFailed: boolean | undefined): void {
    this.counted?.end(hasFailed);
    this.counted = undefined;
  }

  private choose(addresses: readonly string[]): void {
    this.usable = addresses;
    this.wanted = this.ranked(addresses)[0];
    if (this.wanted !== undefined) this.count(this.wanted);
  }

  /** The healthy come first, and of those the untried. Once all have been tried, they take turns. */
  private ranked(addresses: readonly string[]): string[] {
    const { book, tried, isBalanced } = this;
    return addresses.toSorted(
      (a, b) =>
        Number(book.isLeftOut(a)) - Number(book.isLeftOut(b)) ||
        tried.lastIndexOf(a) - tried.lastIndexOf(b) ||
        (isBalanced ? book.compareLoad(a, b) : 0),
    );
  }

  private count(address: string): void {
    if (this.counted?.address === address) return;
    this.counted?.end(undefined);
    this.counted = this.book.addresses.length > 1 ? { address, end: this.book.onStart(address) } : undefined;
  }
}
