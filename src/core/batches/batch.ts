import type { CollectedHandle, Collector } from '../client/handle.js';

/** What a way of gathering outcomes needs from the client. */
export interface Batch {
  /**
   * Sends one input with the batch's options. The collector is never called before this returns.
   * `paced` says that the caller heeds `isQueueFull`, and so is not to be refused with `QUEUE_FULL`.
   */
  submit(input: unknown, collector: Collector, paced: boolean): CollectedHandle;
  isQueueFull(): boolean;
  /** How many of so many queued requests wait for their own keys while slots are free. */
  waitingForKeys(queued: number): number;
  /** Why any further input would fail whatever it was: a closed client, an aborted signal, bad options. */
  obstacle(): Error | undefined;
  /** Calls back when there may be a new obstacle. Returns the way to stop. */
  watch(callback: () => void): () => void;
}
