import { type Call, FINISHED } from '../../kernel/chain/call.js';
import { type Incoming, limitKeyOf, type Link } from '../../kernel/chain/link.js';
import { isRedirect, staysAtOrigin } from '../../kernel/chain/redirects.js';
import { withBody, wrap } from '../../kernel/chain/responses.js';
import { isServerFault, type RequestJob } from '../../kernel/chain/slot.js';
import { RecentMap } from '../../kernel/collections/recent-map.js';
import { codeOf, Failure } from '../../kernel/errors.js';
import type { Kernel } from '../../kernel/kernel.js';
import { hasOverlongHost } from '../../kernel/messages/url.js';
import type { Lane } from '../../kernel/scheduling/lane.js';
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

function leadsWithin(location = '', href: string): boolean {
  return (
    !hasOverlongHost(location) && URL.canParse(location, href) && staysAtOrigin(href, new URL(location, href))
  );
}

/** The circuits of a client's keys. When one opens, all that waits for its key fails. */
export class Breaker implements Guard {
  private readonly rules: BreakerRules;
  private readonly kernel: Kernel;
  /** A key has one from its first failure. */
  private readonly circuits = new RecentMap<string, Circuit>(MOST_KEYS);
  /** Until then it has one only while it has work, to number its exchanges. */
  private readonly faultless = new WeakMap<Lane, Circuit>();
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
      if (this.isServers(error, call)) this.countFailure(key, call);
      throw error;
    }
    const { response } = incoming;
    if (response.source === 'shared' || this.kernel.stateOf(Health).excused.has(response)) return incoming;
    if (response.status >= 500 && response.status < 600) {
      this.countFailure(key, call);
      return incoming;
    }
    const circuit = this.circuitOf(key, call);
    if (circuit.isOpen && call.slot.begunAt >= circuit.changedAt) this.set(key, circuit, false);
    // The next exchange tells how the server is doing.
    if (isRedirect(response, request.settings) && leadsWithin(response.headers.location, request.href))
      return incoming;
    const number = circuit.count();
    return wrap(incoming, response, (head) =>
      incoming.read(head).catch((error: unknown) => {
        // A streamed body takes as long as its reader does.
        const mayBeReaders = call.target && /^(TOTAL_)?TIMEOUT$/.test(codeOf(error) ?? '');
        if (this.isServers(error, call) && !mayBeReaders) this.countFailure(key, call, circuit, number);
        throw error;
      }),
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

  /** Time that ran out in a hook is not the server's fault, and one address's failure is not the name's. */
  private isServers(error: unknown, { slot }: Call): boolean {
    return (
      slot.hasSent && isServerFault(error, slot) && !this.kernel.stateOf(Health).excused.has(error as object)
    );
  }

  private circuitOf(key: string, { slot: { lane } }: Call): Circuit {
    let circuit = this.circuits.get(key) ?? (lane && this.faultless.get(lane));
    if (circuit) return circuit;
    circuit = new Circuit(this.rules);
    if (lane) this.faultless.set(lane, circuit);
    return circuit;
  }

  /** A body's failure comes with the circuit and the number that its head had. */
  private countFailure(key: string, call: Call, circuit = this.circuitOf(key, call), number?: number): void {
    if ((this.circuits.get(key) ?? circuit) !== circuit) return;
    this.circuits.set(key, circuit);
    if (circuit.isOpen || call.slot.begunAt < circuit.changedAt) return;
    if (circuit.fail(number ?? circuit.count())) this.set(key, circuit, true);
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
