import type { Call } from '../../kernel/chain/call.js';
import type { Incoming, Link } from '../../kernel/chain/link.js';
import { wrap } from '../../kernel/chain/responses.js';
import { RecentMap } from '../../kernel/collections/recent-map.js';
import { resolveLocation } from '../../kernel/chain/redirects.js';
import { SAFE_METHODS } from '../../kernel/messages/headers.js';
import type { ResponseHead } from '../../kernel/messages/response.js';
import { hrefOf, originOf } from '../../kernel/messages/url.js';

// The one rule that orders reads and writes: an entry or a running exchange serves a request only if it was sent
// after the last write to its URL had ended.

/** How many URLs are remembered. Forgetting one outdates every read that was under way when it was written to. */
const MOST_URLS = 1000;

/** A client's writes, by `kernel.stateOf`, numbered as they end. A read notes `count` before it is sent. */
export class Writes {
  count = 0;
  /** Outdates what is stored for these URLs. A promise is for the writer to wait for. `isOpen`: its exchange goes on. */
  onWrite: ((hrefs: string[], call: Call, isOpen: boolean) => Promise<void> | undefined) | undefined =
    undefined;
  private readonly latest = new RecentMap<string, number>(MOST_URLS, (number) => {
    this.forgotten = Math.max(this.forgotten, number);
  });
  private forgotten = 0;

  /** Without a URL, every one has been written to. */
  note(href?: string): void {
    if (href === undefined) this.forgotten = ++this.count;
    else this.latest.set(href, ++this.count);
  }

  /** The number of the last write to this URL that is remembered, or 0. */
  lastTo(href: string): number {
    return this.latest.get(href) ?? 0;
  }

  /** Whether the URL has had no write since `count` had this value. */
  isCurrent(href: string, since: number): boolean {
    return Math.max(this.lastTo(href), this.forgotten) <= since;
  }
}

/** Notes the end of an unsafe request that may have reached the server, whatever came of it. */
export const noteWrite: Link = (request, next, call) =>
  SAFE_METHODS.has(request.method) ? next(request, call) : write(request, next, call);

const write: Link = async (request, next, call) => {
  const writes = call.kernel.stateOf(Writes);
  let hrefs = [request.href];
  const note = (isOpen = false): Promise<void> | undefined => {
    if (!call.wasSent) return undefined;
    for (const href of hrefs) writes.note(href);
    return writes.onWrite?.(hrefs, call, isOpen);
  };
  // As a task, it is noted before any listener hears of a cancel.
  const task = call.add({ stop: () => void note() });
  const end = (): Promise<void> | undefined => (call.stopped ? undefined : (call.remove(task), note()));

  let incoming: Incoming;
  try {
    incoming = await next(request, call);
  } catch (error) {
    await end();
    throw error;
  }
  hrefs = outdatedBy(incoming.response, request.href);
  if (incoming.hasEnded) return end()?.then(() => incoming) ?? incoming;
  // The caller may act on the head, and the server may not be done before its last byte.
  await note(true);
  return wrap(incoming, incoming.response, (head) => incoming.read(head).finally(end));
};

/** A write's own URL, and those on the same origin that its success names. */
function outdatedBy({ status, headers }: ResponseHead, href: string): string[] {
  const hrefs = [href];
  for (const location of status < 400 ? [headers.location, headers['content-location']] : []) {
    try {
      const named = location ? hrefOf(resolveLocation(location, href)) : href;
      if (!hrefs.includes(named) && originOf(named) === originOf(href)) hrefs.push(named);
    } catch {
      // It names no URL.
    }
  }
  return hrefs;
}
