import { type ChannelListener, subscribe, unsubscribe } from 'node:diagnostics_channel';
import { afterRealDelay } from '../../primitives/timers.js';

/** A channel changes its prototype when it gains or loses its listeners, which is too slow to do between requests. */
const LINGER = 1000;

/** Listens on diagnostics channels only while someone watches, since undici publishes for the whole process. */
export class Subscription {
  private readonly listeners: [string, ChannelListener][];
  private readonly watchers: { readonly size: number };
  private active = false;
  private stopping = false;

  constructor(listeners: Record<string, ChannelListener>, watchers: { readonly size: number }) {
    this.listeners = Object.entries(listeners);
    this.watchers = watchers;
  }

  start(): void {
    if (this.active) return;
    this.active = true;
    for (const [name, listener] of this.listeners) subscribe(name, listener);
  }

  /** Never stops during a publication, where a change may skip the next subscriber. */
  stopIfUnused(): void {
    if (this.watchers.size > 0 || this.stopping) return;
    this.stopping = true;
    afterRealDelay(LINGER, () => {
      this.stopping = false;
      if (this.watchers.size > 0) return;
      this.active = false;
      for (const [name, listener] of this.listeners) unsubscribe(name, listener);
    });
  }
}
