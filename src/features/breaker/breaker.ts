import { type Call, FINISHED } from '../../kernel/chain/call.js';
import { type Incoming, limitKeyOf, type Link } from '../../kernel/chain/link.js';
import { withBody, wrap } from '../../kernel/chain/responses.js';
import { isServerFault, type RequestJob } from '../../kernel/chain/slot.js';
import { RecentMap } from '../../kernel/collections/recent-map.js';
import { codeOf, Failure } from '../../kernel/errors.js';
import type { Kernel } from '../../kernel/kernel.js';
import { type Guard, Health } from '../health/index.js';
import { type BreakerRules, Circuit } from './circuit.js';

/** How many keys with failures are remembered. */
const MOST_KEYS = 10_000;
/** `adaptive` stops sending long before enough have failed, so an outage that it has seen for this long counts too. */
const DOWN_FOR = 500;

function circuitOpen(): Failure {
  const failure = new Failure('CIRCUIT_OPEN', 'its server has been failing, so it was not sent (breaker)');
  return Object.assign(failure, { isFinal: true });
}

/** The circuits of a client's keys. When one opens, all that waits for its key fails. */
export class Breaker implements Guard {
  private readonly rules: BreakerRules;
  private readonly kernel: Kernel;
  /** A key has one from its first failure. */
  private readonly circuits = new RecentMap<string, Circuit>(MOST_KEYS);
  /** Calls that wait to be sent again, with their keys. */
  private readonly sleepers = new Map<Call, string>();

  constructor(rules: BreakerRules, kernel: Kernel) {
    this.rules = rules;
    this.kernel = kernel;
  }

  /** Refuses an exchange while its key's circuit is open, and counts how the others go. */
  readonly link: Link = async (request, next, call) => {
    const key = limitKeyOf(request);
    if (!this.allows(key)) throw circuitOpen();
    let incoming: Incoming;
    try {
      incoming = await next(request, call);
      // A probe must bring its body too.
      if (this.isOpen(key) && incoming.response.ok) incoming = await withBody(incoming, call, false);
    } catch (error) {
      throw this.counted(error, key, call, false);
    }
    const { response } = incoming;
    if (response.source === 'shared') return incoming;
    if (response.status >= 500 && response.status < 600) {
      this.countFailure(key, call.slot.begunAt, false);
      return incoming;
    }
    this.countSuccess(key, call.slot.begunAt);
    return wrap(incoming, response, (head) =>
      incoming.read(head).catch((error: unknown) => Promise.reject(this.counted(error, key, call, true))),
    );
  };

  isOpen(key: string): boolean {
    return this.circuits.get(key)?.isOpen === true;
  }

  check(key: string): void {
    if (this.isOpen(key)) throw circuitOpen();
  }

  sleep(key: string, call: Call, delay: number): Promise<void> {
    const sleeper = call.fork();
    this.sleepers.set(sleeper, key);
    return sleeper.sleep(delay).finally(() => {
      this.sleepers.delete(sleeper);
      sleeper.stop(FINISHED);
    });
  }

  onFailure(key: string): void {
    const circuit = this.circuits.get(key);
    const downFor = this.kernel.stateOf(Health).pacing?.downFor(key) ?? 0;
    if (circuit && !circuit.isOpen && downFor >= DOWN_FOR) this.set(key, circuit, true);
  }

  /** Whether an exchange may be sent: the circuit is closed, or this is its probe. */
  private allows(key: string): boolean {
    const { kernel } = this;
    const circuit = this.circuits.get(key);
    if (!circuit?.isOpen) return true;
    const now = kernel.clock.now();
    if (kernel.scheduler.lanes.peek(key).holdEndsAt > now || !circuit.takeProbe(now)) return false;
    kernel.stateOf(Health).pacing?.hurry(key);
    return true;
  }

  private counted(error: unknown, key: string, { slot, target }: Call, isRecount: boolean): unknown {
    // A streamed body takes as long as its reader does.
    const mayBeReaders = isRecount && target && /^(TOTAL_)?TIMEOUT$/.test(codeOf(error) ?? '');
    if (isServerFault(error, slot) && !mayBeReaders) this.countFailure(key, slot.begunAt, isRecount);
    return error;
  }

  private countSuccess(key: string, sentAt: number): void {
    const circuit = this.circuits.get(key);
    if (!circuit || sentAt < circuit.changedAt) return;
    if (circuit.isOpen) this.set(key, circuit, false);
    else circuit.count(false);
  }

  /** `isRecount`: its head has been counted as a success. */
  private countFailure(key: string, sentAt: number, isRecount: boolean): void {
    const circuit = this.circuits.get(key) ?? new Circuit(this.rules);
    this.circuits.set(key, circuit);
    if (circuit.isOpen || sentAt < circuit.changedAt) return;
    if (isRecount) circuit.recount();
    else circuit.count(true);
    if (circuit.isOverLimit) this.set(key, circuit, true);
  }

  private set(key: string, circuit: Circuit, isOpen: boolean): void {
    const { clock, scheduler, reporter } = this.kernel;
    circuit.set(isOpen, clock.now());
    if (isOpen) {
      const failure = circuitOpen();
      const waiting = [...scheduler.lanes.peek(key).backlog] as RequestJob[];
      this.kernel.refuse(waiting, failure);
      for (const [call, its] of this.sleepers) if (its === key) call.stop(failure);
    }
    reporter.emit('circuit', { key, state: isOpen ? 'open' : 'closed' });
  }
}
