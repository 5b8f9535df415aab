import { EventEmitter } from 'eventemitter3';

/** eventemitter3, with the rest of the methods of Node.js's emitter, so that `events.once` and the like take it. */
export class Emitter<Events extends EventEmitter.ValidEventTypes> extends EventEmitter<Events> {
  #maxListeners = Infinity;

  /** Only noted: no number of listeners causes a warning. */
  setMaxListeners(count: number): this {
    this.#maxListeners = count;
    return this;
  }

  /** What `setMaxListeners` was given, or `Infinity`. */
  getMaxListeners(): number {
    return this.#maxListeners;
  }

  /** The same as `listeners`. */
  rawListeners<Name extends EventEmitter.EventNames<Events>>(
    event: Name,
  ): EventEmitter.EventListener<Events, Name>[] {
    return this.listeners(event);
  }

  /** Like `on`, but the listener runs before those that are there. */
  prependListener<Name extends EventEmitter.EventNames<Events>>(
    event: Name,
    listener: EventEmitter.EventListener<Events, Name>,
  ): this {
    return this.on(event, listener).#moveLastToFront(event);
  }

  /** Like `once`, but the listener runs before those that are there. */
  prependOnceListener<Name extends EventEmitter.EventNames<Events>>(
    event: Name,
    listener: EventEmitter.EventListener<Events, Name>,
  ): this {
    return this.once(event, listener).#moveLastToFront(event);
  }

  /** eventemitter3 has no public way to order listeners. It keeps several as an array, and one as itself. */
  #moveLastToFront(event: string | symbol): this {
    const table = (this as unknown as { _events: Record<string | symbol, unknown> })._events;
    const all = table[event];
    if (Array.isArray(all)) table[event] = [all.at(-1), ...(all as unknown[]).slice(0, -1)];
    return this;
  }
}
