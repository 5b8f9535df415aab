import { isStreamed } from '../../kernel/body/open-writer.js';
import { openUpload } from '../../kernel/body/upload.js';
import { type Call, FINISHED } from '../../kernel/chain/call.js';
import type { Incoming, Link, Outgoing } from '../../kernel/chain/link.js';
import { replay, withBody } from '../../kernel/chain/responses.js';
import type { Slot } from '../../kernel/chain/slot.js';
import { Failure, ignore } from '../../kernel/errors.js';
import { copyHeaders } from '../../kernel/messages/headers.js';
import { type HttpResponse, passCharge } from '../../kernel/messages/response.js';
import { requestError } from '../../kernel/reporter.js';
import { afterRealDelay, type Bytes, nextTurn } from '../../platform.js';
import { UnreadBodies } from '../unread/index.js';
import { type Answer, readAnswer, readChanges, showRequest, showStreamed, withHead } from './intercepted.js';

/** How long a streamed response keeps its slot while the interceptors decide. Most need no time at all. */
const SLOT_GRACE = 100;

/** Runs the caller's interceptors, first to last, around everything else. */
export const intercept: Link = async (first, next, call) => {
  const { handle } = call;
  const interceptors = first.settings.interceptors!;
  /** The responses and errors that `next` has given out, so that they are known when they come back. */
  const given = new Map<unknown, { incoming: Incoming; status: number; body: Bytes }>();
  let failures: Map<unknown, Failure> | undefined;
  const forks = new Map<Call, Incoming | undefined>();
  /** The slots that streamed responses have given up, each with a function that takes it back. */
  let parked: Map<Slot, () => Promise<void>> | undefined;
  let isDecided = false;

  const incoming = await pass(0, first, handle.request.context);
  isDecided = true;
  for (const [fork, other] of forks) {
    if (other?.slot === incoming.slot) call.setResponse(other.response);
    else {
      other?.discard();
      fork.stop(FINISHED);
    }
  }
  if (parked) await parked.get(incoming.slot)?.();
  return incoming;

  async function pass(index: number, request: Outgoing, context: unknown): Promise<Incoming> {
    const interceptor = interceptors[index]!;
    const { upload } = request;
    const payload = upload?.ready ?? (upload?.largestShown ? await call.wait(openUpload(upload)) : undefined);
    if (call.stopped) throw call.stopped;
    const original = showRequest(request, payload, context);
    const shown = { ...original, headers: copyHeaders(original.headers) };

    const passOn = async (changed: unknown): Promise<HttpResponse> => {
      try {
        if (isDecided) throw FINISHED;
        const copy = readChanges(request, original, changed);
        const own = copy.request.upload;
        if (own && own !== upload) call.add({ stop: () => own.dispose() });
        const incoming = await (index + 1 < interceptors.length
          ? pass(index + 1, copy.request, copy.context)
          : send(copy.request));
        const { response } = incoming;
        given.set(response, { incoming, status: response.status, body: response.body });
        return response;
      } catch (failure) {
        throw toError(failure);
      }
    };
    const nextOf = (changed: unknown = shown): Promise<HttpResponse> => {
      const response = passOn(changed);
      // The interceptor may have answered by itself meanwhile.
      response.catch(ignore);
      return response;
    };

    try {
      const result = await call.wait(interceptor(shown, nextOf));
      return unchanged(result) ?? ownAnswer(await call.wait(readAnswer(result, request)), request);
    } catch (error) {
      throw failures?.get(error) ?? Failure.from(error, 'HOOK_FAILED', 'an interceptor failed');
    }
  }

  async function send(request: Outgoing): Promise<Incoming> {
    for (const earlier of forks.values()) if (earlier) park(earlier);
    const fork = call.fork();
    forks.set(fork, undefined);
    try {
      const incoming = await withBody(await next(request, fork), fork, true);
      if (!isStreamed(incoming.response, call)) return incoming;
      forks.set(fork, incoming);
      // The timer holds the process, because an interceptor may be waiting for this very slot.
      nextTurn(() => isDecided || afterRealDelay(SLOT_GRACE, () => park(incoming), true));
      return showStreamed(incoming);
    } finally {
      if (!forks.get(fork) && forks.delete(fork)) fork.stop(FINISHED);
    }
  }

  /** Frees a streamed response's slot, and stops its `timeout`, while the interceptors decide. */
  function park(unread: Incoming): void {
    const { slot } = unread;
    if (isDecided || slot.place !== 'running') return;
    let choose = ignore;
    const chosen = new Promise<void>((resolve) => (choose = resolve));
    // If its call stops meanwhile, `read()` says so.
    const back = slot.waitOutside(chosen.then(() => slot.reclaim())).catch(ignore);
    // An interceptor may be waiting for a request that needs this one's socket.
    const release = call.add({ stop: call.kernel.stateOf(UnreadBodies).hold(unread) });
    (parked ??= new Map()).set(slot, () => (release.stop(), choose(), back));
  }

  /** A response that was changed in place counts as a copy, since its body may now belong elsewhere. */
  function unchanged(result: unknown): Incoming | undefined {
    const known = given.get(result);
    if (!known) return undefined;
    const { status, body } = known.incoming.response;
    return status === known.status && body === known.body ? known.incoming : undefined;
  }

  function ownAnswer({ response, body, isStandIn }: Answer, request: Outgoing): Incoming {
    passCharge(call.lastResponse, response);
    const streamed = [...forks.values()].find((each) => each && each.response.body === body);
    if (streamed) return withHead(streamed, response);
    if (isStandIn) throw new TypeError('it returned a response whose body was streamed to another request');
    return withHead(replay(request, response, call), response);
  }

  function toError(thrown: unknown): unknown {
    if (!(thrown instanceof Failure)) return thrown;
    if (!handle.outcome) call.countTime();
    const error = requestError(handle, thrown, { ...call.stats }, call.lastResponse);
    (failures ??= new Map()).set(error, thrown);
    return error;
  }
};
