import type { Call } from '../../kernel/chain/call.js';
import type { Incoming, Outgoing } from '../../kernel/chain/link.js';
import { replay } from '../../kernel/chain/responses.js';
import type { Slot } from '../../kernel/chain/slot.js';
import { Fifo } from '../../kernel/collections/fifo.js';
import type { Kernel } from '../../kernel/kernel.js';
import type { ReceivedResponse } from '../../kernel/messages/response.js';
import type { Clock } from '../../kernel/scheduling/clock.js';
import { type Bytes, copyBytes } from '../../platform.js';

interface Turn {
  state: 'waiting' | 'held' | 'over';
  grant?: () => void;
}

/**
 * Lets no more hits and copies be written at once than `maxConcurrency`. They take no slot, but each takes memory,
 * and may take a file. A turn is held only while a body is written, so whoever holds one waits for no other request.
 */
class CopyTurns {
  private readonly clock: Clock;
  private readonly limits: { readonly concurrency: number };
  private readonly waiting = new Fifo<Turn>();
  private held = 0;
  private returned = 0;

  constructor({ clock, scheduler }: Kernel) {
    this.clock = clock;
    this.limits = scheduler.limits;
  }

  /** Returns a promise only if it must wait. */
  take(turn: Turn): Promise<void> | undefined {
    if (this.held >= this.limits.concurrency || this.waiting.size > 0)
      return new Promise((grant) => this.waiting.push(Object.assign(turn, { grant })));
    this.held++;
    turn.state = 'held';
    return undefined;
  }

  /** It comes free once the event loop has turned, and the copy's request has had time to end. */
  give(turn: Turn): void {
    if (turn.state === 'held' && this.returned++ === 0) this.clock.nextTurn(() => this.pass());
    turn.state = 'over';
  }

  private pass(): void {
    this.held -= this.returned;
    this.returned = 0;
    while (this.waiting.size > 0 && this.held < this.limits.concurrency) {
      const turn = this.waiting.shift()!;
      if (turn.state === 'over') continue;
      this.held++;
      turn.state = 'held';
      turn.grant!();
    }
  }
}

/** A response of the call's own, whose body is shared with others. That is copied only when it is read. */
export class Copy implements Incoming {
  readonly request: Outgoing;
  readonly response: ReceivedResponse;
  readonly hasEnded = true;
  private readonly call: Call;
  private readonly body: Bytes;
  private readonly isEncoded: boolean;
  private opened: Incoming | undefined = undefined;

  /** `isEncoded`: the body is as it was on the wire. */
  constructor(request: Outgoing, response: ReceivedResponse, call: Call, body: Bytes, isEncoded: boolean) {
    this.request = request;
    this.response = response;
    this.call = call;
    this.body = body;
    this.isEncoded = isEncoded;
  }

  get slot(): Slot {
    return this.call.slot;
  }

  get isInMemory(): boolean {
    return this.opened?.isInMemory ?? false;
  }

  async read(head?: ReceivedResponse): Promise<ReceivedResponse> {
    const { call, request } = this;
    const copies = call.kernel.stateOf(CopyTurns);
    const turn: Turn = { state: 'waiting' };
    try {
      const wait = copies.take(turn);
      if (wait) await call.slot.waitOutside(wait, false, 'concurrency');
      const incoming = this.open();
      if (call.target) call.slot.startTimeout(request);
      // A caller may leave a stream unread until the next has come.
      if (request.settings.isPulled) copies.give(turn);
      return await incoming.read(head);
    } finally {
      copies.give(turn);
    }
  }

  peek(): Promise<Bytes> {
    return this.open().peek();
  }

  /** It has no connection. */
  readAhead(): void {}

  discard(): void {
    this.opened?.discard();
  }

  private open(): Incoming {
    const { request, response, call, body, isEncoded } = this;
    return (this.opened ??= replay(request, response, call, copyBytes(body), isEncoded));
  }
}
