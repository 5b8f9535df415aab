import type { Call, Services } from '../../kernel/chain/call.js';
import { type Incoming, limitKeyOf, type Link } from '../../kernel/chain/link.js';
import { withBody, wrap } from '../../kernel/chain/responses.js';
import { isServerFault, type RequestJob } from '../../kernel/chain/slot.js';
import { RecentMap } from '../../kernel/collections/recent-map.js';
import { codeOf, Failure } from '../../kernel/errors.js';
import { type BreakerRules, Circuit } from './circuit.js';

/** How many keys with failures are remembered. */
const MOST_KEYS = 10_000;
/** `adaptive` stops sending long before enough have failed, so an outage that it has seen for this long counts too. */
const DOWN_FOR = 500;

export function circuitOpen(): Failure {
  return new Failure('CIRCUIT_OPEN', 'its server has been failing, so it was not sent (breaker)');
}

/** The circuits of a client's keys. When one opens, all that waits for its key fails. */
export class Breaker {
  private readonly rules: BreakerRules;
  private readonly services: Services;
  /** A key has one from its first failure. */
  private readonly circuits = new RecentMap<string, Circuit>(MOST_KEYS);
  /** Calls that wait to be sent again, with their keys. */
  readonly sleepers = new Map<Call, string>();

  constructor(rules: BreakerRules, services: Services) {
    this.rules = rules;
    this.services = services;
  }

  isOpen(key: string): boolean {
    return this.circuits.get(key)?.isOpen === true;
  }

  /** Whether an exchange may be sent: the circuit is closed, or this is its probe. */
  allows(key: string, now: number): boolean {
    const circuit = this.circuits.get(key);
    if (!circuit?.isOpen) return true;
    const lane = this.services.scheduler.lanes.peek(key);
    if (lane.holdEndsAt > now || !circuit.takeProbe(now)) return false;
    lane.pacer?.load.hurry();
    return true;
  }

  onSuccess(key: string, sentAt: number): void {
    const circuit = this.circuits.get(key);
    if (!circuit || sentAt < circuit.changedAt) return;
    if (circuit.isOpen) this.set(key, circuit, false);
    else circuit.count(false);
  }

  /** `isRecount`: its head has been counted as a success. */
  onFailure(key: string, sentAt: number, isRecount: boolean): void {
    const circuit = this.circuits.get(key) ?? new Circuit(this.rules);
    this.circuits.set(key, circuit);
    if (circuit.isOpen || sentAt < circuit.changedAt) return;
    if (isRecount) circuit.recount();
    else circuit.count(true);
    if (circuit.isOverLimit) this.set(key, circuit, true);
  }

  /** The key's pacer has been told of a failure, and has found the server down for so long. */
  onDown(key: string, downFor: number): void {
    const circuit = this.circuits.get(key);
    if (circuit && !circuit.isOpen && downFor >= DOWN_FOR) this.set(key, circuit, true);
  }

  private set(key: string, circuit: Circuit, isOpen: boolean): void {
    const { clock, scheduler, reporter } = this.services;
    circuit.set(isOpen, clock.now());
    if (isOpen) {
      const failure = circuitOpen();
      const waiting = [...scheduler.lanes.peek(key).backlog] as RequestJob[];
      this.services.refuse(waiting, failure);
      for (const [call, its] of this.sleepers) if (its === key) call.stop(failure);
    }
    reporter.emit('circuit', { key, state: isOpen ? 'open' : 'closed' });
  }
}

/** The `breaker` option: refuses an exchange while its key's circuit is open, and counts how the others go. */
export const breakCircuit: Link = async (request, next, call) => {
  const { breaker, clock } = call.services;
  const key = limitKeyOf(request);
  if (!breaker!.allows(key, clock.now())) throw circuitOpen();
  let incoming: Incoming;
  try {
    incoming = await next(request, call);
    // A probe must bring its body too.
    if (breaker!.isOpen(key) && incoming.response.ok) incoming = await withBody(incoming, call, false);
  } catch (error) {
    throw counted(error, key, call, false);
  }
  const { response } = incoming;
  if (response.source === 'shared') return incoming;
  if (response.status >= 500 && response.status < 600) {
    breaker!.onFailure(key, call.slot.begunAt, false);
    return incoming;
  }
  breaker!.onSuccess(key, call.slot.begunAt);
  return wrap(incoming, response, (head) =>
    incoming.read(head).catch((error: unknown) => Promise.reject(counted(error, key, call, true))),
  );
};

function counted(error: unknown, key: string, { services, slot, target }: Call, isRecount: boolean): unknown {
  // A streamed body takes as long as its reader does.
  const mayBeReaders = isRecount && target && /^(TOTAL_)?TIMEOUT$/.test(codeOf(error) ?? '');
  if (isServerFault(error, slot) && !mayBeReaders) services.breaker!.onFailure(key, slot.begunAt, isRecount);
  return error;
}
