import type { LookupFunction } from 'node:net';
import { ignore } from '../../kernel/errors.js';
import { now } from '../primitives/time.js';
import { resolveName } from './addresses.js';

/** An address is left out after this many failures in a row. */
const MOST_FAILURES = 3;
/** For how long, at first and at most. */
const LEFT_OUT = { first: 1000, longest: 30_000 };

interface Health {
  /** Exchanges that wait for their heads there. */
  running: number;
  failures: number;
  leftOutUntil: number;
  /** When it was last chosen, as a count of choices. */
  turn: number;
}

/** A name's addresses, and how each has been doing. */
export class AddressBook {
  /** In the resolver's order. Empty until a look-up has answered. */
  addresses: readonly string[] = [];
  private readonly hostname: string;
  private readonly health = new Map<string, Health>();
  private lookedUpAt = now();
  private turns = 0;

  constructor(hostname: string) {
    this.hostname = hostname;
  }

  update(addresses: readonly string[]): void {
    this.addresses = addresses;
    this.lookedUpAt = now();
    for (const address of this.health.keys()) if (!addresses.includes(address)) this.health.delete(address);
  }

  /** Looks the name up again if what is known is older than `age`. Nothing waits for that. */
  refresh(age: number, lookup: LookupFunction | undefined): void {
    if (now() - this.lookedUpAt < age) return;
    this.lookedUpAt = now();
    resolveName(this.hostname, lookup, AbortSignal.timeout(10_000)).then(
      (found) => this.update(found),
      ignore,
    );
  }

  isLeftOut(address: string): boolean {
    return (this.health.get(address)?.leftOutUntil ?? 0) > now();
  }

  /** Whether the last exchange there, if any, went well. */
  isHealthy(address: string): boolean {
    return !this.health.get(address)?.failures;
  }

  /** Negative if `a` has fewer exchanges, or as many and has waited longer for one. */
  compareLoad(a: string, b: string): number {
    const [first, second] = [this.healthOf(a), this.healthOf(b)];
    return first.running - second.running || first.turn - second.turn;
  }

  /** Returns a function to call once, with whether the exchange failed, or undefined if it cannot tell. */
  onStart(address: string): (hasFailed: boolean | undefined) => void {
    const health = this.healthOf(address);
    const isTrial = health.failures >= MOST_FAILURES && !this.isLeftOut(address);
    health.running++;
    health.turn = ++this.turns;
    // One request at a time finds out whether it is back.
    if (isTrial) leaveOut(health, health.failures + 1);
    return (hasFailed) => {
      health.running--;
      if (hasFailed === false) health.failures = health.leftOutUntil = 0;
      else if (hasFailed && health.failures < MOST_FAILURES) leaveOut(health, health.failures + 1);
    };
  }

  onUnreachable(address: string): void {
    const health = this.healthOf(address);
    leaveOut(health, Math.max(health.failures, MOST_FAILURES));
  }

  private healthOf(address: string): Health {
    if (!this.health.has(address))
      this.health.set(address, { running: 0, failures: 0, leftOutUntil: 0, turn: 0 });
    return this.health.get(address)!;
  }
}

function leaveOut(health: Health, failures: number): void {
  health.failures = failures;
  if (failures >= MOST_FAILURES)
    health.leftOutUntil =
      now() + Math.min(LEFT_OUT.first * 2 ** (failures - MOST_FAILURES), LEFT_OUT.longest);
}
