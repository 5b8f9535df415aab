import { codeOf } from '../errors.js';
import type { Slot } from './slot.js';

const SERVER_FAULTS = new Set<unknown>([
  'TIMEOUT',
  'CONNECT_TIMEOUT',
  'STALL_TIMEOUT',
  'DNS_FAILED',
  'CONNECT_FAILED',
  'TLS_FAILED',
  'CONNECTION_LOST',
  'NETWORK_FAILED',
  'INVALID_RESPONSE',
]);

/** Whether an exchange in this slot has failed because of its server or the way there, and not because of its caller. */
export function isServerFault(error: unknown, slot: Slot): boolean {
  return slot.wasOutwaited || SERVER_FAULTS.has(codeOf(error));
}
