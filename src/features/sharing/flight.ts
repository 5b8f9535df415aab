import { Call, FINISHED, type Sender, type Task } from '../../kernel/chain/call.js';
import type { Incoming, Outgoing, Send } from '../../kernel/chain/link.js';
import { isRedirect } from '../../kernel/chain/redirects.js';
import { replay } from '../../kernel/chain/responses.js';
import { codeOf } from '../../kernel/errors.js';
import { RequestHandle } from '../../kernel/handle.js';
import { namesIn } from '../../kernel/messages/headers.js';
import type { ReceivedResponse } from '../../kernel/messages/response.js';
import { changeSettings, DEFAULT_STALL_TIMEOUT, type Settings } from '../../kernel/options/settings.js';
import { soon } from '../../kernel/scheduling/clock.js';
import { addStats } from '../../kernel/types/stats.js';
import { type Bytes, EMPTY_BODY } from '../../platform.js';
import { type Caller, callerAsSent, isSameCaller, mayVaryByHook, TRACING } from '../callers/index.js';
import { Copy } from './copies.js';
import { Writes } from './writes.js';

/** A request that waits for a flight. */
interface Member extends Task {
  readonly request: Outgoing;
  readonly call: Call;
  readonly caller: Caller;
  /** Whether it has joined since the exchange was last sent. */
  isLate: boolean;
  /** Undefined: the response is not for it. */
  readonly resolve: (incoming: Incoming | undefined) => void;
  readonly reject: (reason: unknown) => void;
  waitingSince: number;
}

/**
 * One exchange for any number of equal requests. It has a call of its own, with one slot, so that it outlives the
 * request that began it. Its members count as running while it is, and each keeps its own time.
 */
export class Flight implements Sender {
  readonly settings: Settings;
  readonly members = new Set<Member>();
  /** False once it has been too slow for someone. Otherwise an exchange that hangs would never lack members. */
  isJoinable = true;
  /** How many writes had ended when it was last sent. */
  writesBefore = Infinity;
  /** The latest of its members' deadlines. */
  endBy = 0;
  private readonly request: Outgoing;
  private readonly call: Call;
  private readonly onEnd: () => void;
  private isUnattended: boolean;
  private isRunning = false;
  private isSent = false;
  private sends = 0;
  private priority: number;
  private isWalkDue = false;

  constructor(request: Outgoing, leader: Call, isUnattended: boolean, onEnd: () => void) {
    this.settings = sharedSettings(request.settings, isUnattended);
    this.request = { ...request, settings: this.settings };
    this.isUnattended = isUnattended;
    this.onEnd = onEnd;
    if (isUnattended) this.endBy = Infinity;
    this.priority = leader.handle.priorityOf(request);
    this.call = leader.detach(this);
  }

  get audience(): RequestHandle[] {
    return Array.from(this.members, ({ call }) => call.handle);
  }

  priorityOf(): number {
    return this.priority;
  }

  add(request: Outgoing, caller: Caller, call: Call): Promise<Incoming | undefined> {
    const { clock } = call.kernel;
    return new Promise((resolve, reject) => {
      const stop = (reason: Error): void => this.onLeft(member, reason);
      const member: Member = {
        request,
        call,
        caller,
        isLate: this.isSent,
        resolve,
        reject,
        stop,
        hindrance: () => this.call.hindrance(),
        reorder: () => this.follow(member, true),
        sharedResponse: () => this.lastResponseFor(member),
        waitingSince: clock.now(),
      };
      this.members.add(call.add(member));
      // First, since what follows may give the flight a slot, and `onRunning` then counts every member.
      if (this.isRunning) setRunning(call, 1);
      // It may no longer be too late.
      if (call.handle.endBy > this.endBy)
        call.kernel.scheduler.reorder(this.call.slot, () => (this.endBy = call.handle.endBy));
      this.follow(member, false);
      if (this.isSent) this.begin(member);
    });
  }

  start(send: Send): void {
    this.fly(send).then(
      (incoming) => this.end(incoming, undefined),
      (error: unknown) => this.end(undefined, error),
    );
  }

  /** From now on, it stops when no request waits for it. */
  abandon(): void {
    this.isUnattended = false;
    if (this.members.size === 0) this.stop(FINISHED);
  }

  onRunning(change: 1 | -1): void {
    this.isRunning = change > 0;
    this.isSent = false;
    for (const member of this.members) {
      setRunning(member.call, change);
      if (this.isRunning) continue;
      member.call.slot.leave();
      member.waitingSince = member.call.kernel.clock.now();
    }
  }

  onSend(): void {
    this.isSent = true;
    this.sends++;
    this.writesBefore = this.call.kernel.stateOf(Writes).count;
    for (const member of this.members) member.isLate = false;
    // A copy, since a listener may send a request that joins.
    for (const member of Array.from(this.members)) if (this.members.has(member)) this.begin(member);
  }

  /** It has the highest of its members' priorities. Finding that takes a walk, so lowering waits for one that serves many. */
  private follow({ call, request }: Member, mayFall: boolean): void {
    const priority = call.handle.priorityOf(request);
    if (priority > this.priority) this.setPriority(priority);
    if (priority >= this.priority || !mayFall || this.isWalkDue) return;
    this.isWalkDue = true;
    soon(() => this.walk());
  }

  private walk(): void {
    let highest = -Infinity;
    for (const { call, request } of this.members)
      highest = Math.max(highest, call.handle.priorityOf(request));
    this.isWalkDue = false;
    if (this.members.size > 0) this.setPriority(highest);
  }

  private setPriority(priority: number): void {
    this.priority = priority;
    this.call.reorder();
  }

  private async fly(send: Send): Promise<Pick<Incoming, 'request' | 'response'>> {
    const incoming = await send(this.request, this.call);
    if (!isRedirect(incoming.response, this.request.settings))
      return { request: incoming.request, response: await incoming.read() };
    incoming.discard();
    return incoming;
  }

  private begin(member: Member): void {
    const { request, call } = member;
    const now = call.kernel.clock.now();
    call.slot.follow(request, now - member.waitingSince);
    member.waitingSince = now;
    call.handle.runInAsyncScope(() => call.onSend(request));
  }

  private isLeader({ call }: Member): boolean {
    return call.handle === this.call.handle;
  }

  private lastResponseFor(member: Member): ReceivedResponse | undefined {
    const { lastResponse } = this.call;
    if (!lastResponse || this.isLeader(member)) return lastResponse?.copy('network');
    return sharedCopy(lastResponse);
  }

  private onLeft(member: Member, reason: Error): void {
    const { call } = member;
    const isLast = this.members.size === 1 && !this.isUnattended;
    const [oldest] = this.members;
    this.remove(member);
    const { cause } = reason as { cause?: { name?: unknown } };
    const isTimeout = codeOf(reason)?.endsWith('TIMEOUT') || cause?.name === 'TimeoutError';
    // A caller's own timer looks like any cancel, and reaches the oldest first.
    if (this.isSent && (isTimeout || member === oldest)) this.isJoinable = false;
    if (isLast) {
      this.stop(reason);
      this.passStats(call);
    }
    member.reject(reason);
  }

  private remove(member: Member): void {
    const { call } = member;
    this.members.delete(member);
    call.remove(member);
    call.keepResponse(this.lastResponseFor(member));
    if (this.isRunning) call.handle.onRunning(-1);
    if (!this.isSent) call.stats.queueTime += call.kernel.clock.now() - member.waitingSince;
  }

  private stop(reason: Error): void {
    this.isJoinable = false;
    this.onEnd();
    // The links that count timeouts need the slot for that, and `end` frees it.
    if (codeOf(reason) === 'TIMEOUT' && this.isSent) this.call.interrupt(reason);
    else this.call.stop(reason);
  }

  private end(result: Pick<Incoming, 'request' | 'response'> | undefined, error: unknown): void {
    const response = result?.response;
    const members = [...this.members];
    if (response) this.call.setResponse(undefined);
    if (members[0]) this.passStats(members[0].call);
    for (const member of members) this.remove(member);
    this.call.setResponse(response);
    this.stop(FINISHED);
    for (const member of members) {
      if (result) member.resolve(this.answerFor(member, result.request, result.response, members.length > 1));
      else member.reject(error);
    }
  }

  private answerFor(
    member: Member,
    sent: Outgoing,
    response: ReceivedResponse,
    isShared: boolean,
  ): Incoming | undefined {
    const { request, call, caller, isLate } = member;
    const isLeader = this.isLeader(member);
    const owner = callerAsSent(caller, sent, call);
    const isTheirs =
      owner &&
      (!isLate || isSameCaller(caller, owner)) &&
      !mayVaryByHook(request, response.headers) &&
      !namesIn(response.headers.vary).some((name) => TRACING.test(name));
    if (!isLeader && !isTheirs) return undefined;
    const own = !isLeader
      ? sharedCopy(response, EMPTY_BODY)
      : isShared
        ? response.copy(response.source, EMPTY_BODY)
        : response;
    own.history = request.history;
    if (this.call.stats.attempts > 0) call.setResponse(own);
    return own === response ? replay(request, own, call) : new Copy(request, own, call, response.body, false);
  }

  /** The exchange counts for one request, so that sums over requests are right. */
  private passStats({ stats }: Call): void {
    const own = this.call.stats;
    addStats(stats, { ...own, queueTime: 0, attempts: Math.max(own.attempts - this.sends, 0) });
  }
}

/** A cookie may begin a session, which is for the request that was sent alone. */
function sharedCopy(response: ReceivedResponse, body?: Bytes): ReceivedResponse {
  const copy = response.copy('shared', body);
  delete copy.headers['set-cookie'];
  return copy;
}

/** Until then, one that has joined does not count toward `maxQueued`, as it adds no exchange. */
function setRunning(call: Call, change: 1 | -1): void {
  call.kernel.intake.count(call);
  call.handle.onRunning(change);
}

/** A flight has no `timeout` of its own while its members keep theirs. */
function sharedSettings(settings: Settings, isUnattended: boolean): Settings {
  const { timeout, totalTimeout, stallTimeout } = settings;
  const longest = Math.min(timeout, totalTimeout);
  const own: Partial<Settings> = {
    timeout: isUnattended ? longest : Infinity,
    stallTimeout: stallTimeout ?? Math.max(longest < Infinity ? longest : 0, DEFAULT_STALL_TIMEOUT),
    responseBody: 'keep',
    dedupe: false,
  };
  return changeSettings(settings, own);
}
