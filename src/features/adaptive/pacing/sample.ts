import type { QuotaGroup } from './quotas.js';

/** Requests arrive in any order if they start within this share of a round trip, or this many milliseconds at most. */
export const TOGETHER = { share: 0.1, most: 20 };

/** How long a key is waited for without a success. */
export interface Patience {
  readonly maxWait: number;
  /** The same for a key that has never answered with anything but 5xx or silence. */
  readonly firstWait: number;
}

/** One exchange, from the moment that it gets its slot to its response's head. */
export interface Sample {
  /** Counts a key's exchanges, from 1. */
  readonly number: number;
  readonly cost: number;
  readonly startedAt: number;
  /** How many of the key's requests were running at its start, itself included. */
  readonly level: number;
  /** How often its request has failed before. */
  readonly failures: number;
  /** By these its quotas are looked up. */
  readonly href: string;
  readonly method: string | undefined;
  /** The quotas that it was taken to draw on at its start. */
  readonly group: QuotaGroup;
  /** Whether it is a first try at a load that is taken to be safe. Only those show how often the server fails by chance. */
  readonly isSafe: boolean;
  /** Its neighbours among the exchanges that have not ended. */
  older: Sample | undefined;
  newer: Sample | undefined;
}

/**
 * How a server took an exchange. `refused` is an answer that says "too many", such as a 429. `failed` may be overload or
 * anything else: a 5xx, a reset or a timeout. `ignored` says nothing about the server, such as a cancel or a dead URL.
 */
export type Reaction = 'accepted' | 'refused' | 'failed' | 'ignored';

/** How an exchange was refused or has failed. */
export interface Failing {
  /** 0 if there was no response. */
  readonly status: number;
  readonly isRefusal: boolean;
  /** How long the server has asked to be left alone. */
  readonly hold: number;
}
