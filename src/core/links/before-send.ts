import { Failure } from '../errors.js';
import { CONTROLS, type ExchangeControls } from './exchange-controls.js';
import { omitHeaders } from '../messages/headers.js';
import type { OutgoingRequest } from '../types/request.js';
import { readHeaders } from '../options/headers.js';
import type { ExchangeContext, Policy } from '../chain/policy.js';

/** The `beforeSend` option. */
export const beforeSendHook: Policy = {
  appliesTo: ({ beforeSend }) => beforeSend !== undefined,
  async prepare(draft, context) {
    const { handle, hop } = context;
    const { beforeSend } = handle.settings;
    const outgoing: OutgoingRequest = {
      request: handle.request,
      url: hop.target.href,
      method: hop.method,
      headers: structuredClone(omitHeaders(draft.headers)),
    };
    const controls: ExchangeControls = {
      standAside: (wait) => standAside(wait, context),
      useSocket: (path) => (draft.socketPath = path),
      nameFileBy: (nameOf) => context.bodyTarget?.nameBy?.(nameOf),
      onHead: (listener) => (draft.onHead = listener),
    };
    Object.defineProperty(outgoing, CONTROLS, { value: controls });
    try {
      await beforeSend!(outgoing);
      const spellings = {};
      draft.headers = readHeaders(outgoing.headers, spellings);
      draft.spellings = { ...draft.spellings, ...spellings };
    } catch (error) {
      throw Failure.from(error, 'HOOK_FAILED', 'beforeSend failed');
    }
  },
  record(head, { draft }): undefined {
    draft?.onHead?.(head);
  },
};

async function standAside(
  wait: Promise<void>,
  { services, handle, watchdog, stats }: ExchangeContext,
): Promise<void> {
  const { clock, scheduler } = services;
  const since = clock.now();
  watchdog.stop();
  scheduler.park(handle, true);
  await wait;
  if (handle.outcome) return;
  const waited = clock.now() - since;
  stats.queueTime += waited;
  scheduler.park(handle, false);
  watchdog.resume(watchdog.deadline + waited);
}
