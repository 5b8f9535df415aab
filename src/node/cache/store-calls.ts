import type { Call } from '../../kernel/chain/call.js';
import type { Clock } from '../../kernel/scheduling/clock.js';
import type { CacheStore } from './types.js';

// How the program's store is kept out of a request's way.

/** All that one request waits for stores, over its redirects and retries. */
const LONGEST_WAIT = 500;
/** A store that has not answered in this time is down. It is shorter, so that the next request already knows. */
export const LONGEST_CALL = 480;
/** How often a store that is down is tried. */
export const PROBE_EVERY = 1000;

export interface StoreOwner {
  readonly clock: Clock;
  readonly isClosed: boolean;
  onStoreError(error: unknown): void;
}

/** A store has one listener, however many clients use it, and that does not keep them alive. */
const users = new WeakMap<CacheStore, Set<WeakRef<StoreCalls>>>();
const departures = new FinalizationRegistry<() => void>((leave) => leave());

/** A weak reference that takes itself out of the set. */
export function addWeakly<T extends object>(set: Set<WeakRef<T>>, item: T): void {
  const reference = new WeakRef(item);
  departures.register(item, set.add(reference).delete.bind(set, reference));
}

function listenTo(store: CacheStore): Set<WeakRef<StoreCalls>> {
  const all = new Set<WeakRef<StoreCalls>>();
  store.on?.('error', (error) => all.forEach((each) => each.deref()?.onErrorEvent(error)));
  return all;
}

/** Calls a store that may fail, hang or return anything. */
export class StoreCalls {
  private readonly store: CacheStore;
  private readonly owner: StoreOwner;
  private errorEvents = 0;
  /** Set while the store is down. */
  private nextProbeAt: number | undefined = undefined;

  constructor(store: CacheStore, owner: StoreOwner) {
    this.store = store;
    this.owner = owner;
    if (!users.has(store)) users.set(store, listenTo(store));
    addWeakly(users.get(store)!, this);
  }

  get isUp(): boolean {
    return this.nextProbeAt === undefined;
  }

  /** While it is, a read that no request waits for now and then finds out whether it is back. */
  isDown(key: string): boolean {
    const now = this.owner.clock.now();
    if (this.nextProbeAt === undefined) return false;
    if (now < this.nextProbeAt) return true;
    this.nextProbeAt = now + PROBE_EVERY;
    void this.get(key);
    return true;
  }

  /** Undefined if it has failed. Keyv may tell of that only by an event, and answer as if there were no value. */
  async get(key: string): Promise<{ value: unknown } | undefined> {
    const { errorEvents } = this;
    const answer = await this.call(() => this.store.get(key));
    return errorEvents === this.errorEvents ? answer : undefined;
  }

  /** Resolves to whether it was done. */
  async set(key: string, value: string, ttl: number): Promise<boolean> {
    const { errorEvents } = this;
    const answer = await this.call(() => this.store.set(key, value, ttl));
    if (answer?.value === false && errorEvents === this.errorEvents)
      this.owner.onStoreError(new Error('the store did not take a value'));
    return answer !== undefined && answer.value !== false;
  }

  /** False may also mean that there was nothing. */
  async delete(key: string): Promise<boolean> {
    const answer = await this.call(() => this.store.delete(key));
    return answer !== undefined && answer.value !== false;
  }

  /** The store has emitted `error`. */
  onErrorEvent(error: unknown): void {
    this.errorEvents++;
    this.owner.onStoreError(error);
  }

  private async call(action: () => unknown): Promise<{ value: unknown } | undefined> {
    const { owner } = this;
    const answer = (async () => ({ value: await action() }))().catch(
      (error) => (owner.onStoreError(error), undefined),
    );
    const timely = await within(owner.clock, LONGEST_CALL, answer);
    this.nextProbeAt = timely === LATE ? (this.nextProbeAt ?? owner.clock.now() + PROBE_EVERY) : undefined;
    if (timely !== LATE) return timely;
    owner.onStoreError(tooSlow());
    return undefined;
  }
}

export const LATE = Symbol('late');

export function tooSlow(): Error {
  return new Error('the store has not answered in time');
}

class TimeLeft {
  forStores = LONGEST_WAIT;
}

/** Waits for a store, outside `timeout`, for no longer than the request can spare. An open exchange keeps its slot. */
export async function waitForStore<T>(
  call: Call,
  answer: Promise<T>,
  most = Infinity,
  keepsSlot = false,
): Promise<T | typeof LATE> {
  const { clock } = call.kernel;
  const left = call.stateOf(TimeLeft);
  const since = clock.now();
  const time = Math.min(most, left.forStores, (call.sender.endBy - since) / 4);
  if (time <= 0 || call.stopped) return LATE;
  const timely = within(clock, time, answer);
  await call.slot.waitOutside(timely, keepsSlot);
  left.forStores -= clock.now() - since;
  return timely;
}

function within<T>(clock: Clock, time: number, promise: Promise<T>): Promise<T | typeof LATE> {
  return new Promise((resolve) => {
    const alarm = clock.set(clock.now() + time, { wake: () => resolve(LATE) });
    void promise.then((value) => (clock.clear(alarm), resolve(value)));
  });
}
