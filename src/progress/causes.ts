import type { Status, Waiting } from '../index.js';
import { formatCount, formatSpan } from './line.js';

/** A job that has ended no request for this long is stalled, and then any cause is worth telling. */
const STALLED_AFTER = 3000;
/** A cause stays this long after it was last seen, or one that comes between any two requests would flicker. */
const LINGER = 1000;
/** Among keys, the cause that a watcher would least expect is told. */
const RANK: Waiting['reason'][] = [
  'paused',
  'outage',
  'quota',
  'token',
  'rate',
  'pace',
  'backoff',
  'hook',
  'concurrency',
];

/** Watches a client's status, and puts into words why its job waits. */
export class Causes {
  /** What they last were about, without the times. */
  reason: string | undefined = undefined;
  private ended = 0;
  private movedAt = performance.now();
  private last: { words: string[]; at: number } | undefined = undefined;

  /** In ever shorter words. None if it is not waiting. `isMoving`: bytes have come, though no request may have ended. */
  of({ done, failed, running, queued, keys }: Status, isMoving = false): string[] {
    const now = performance.now();
    if (done + failed !== this.ended || isMoving || running + queued === 0) this.movedAt = now;
    this.ended = done + failed;
    const stall = now - this.movedAt >= STALLED_AFTER ? formatSpan(now - this.movedAt - 999) : undefined;
    // A request in a hook, a backoff or a wait for a token or a slot is usual, while others get on.
    const isWorthTelling = ({ reason, wait = 0 }: Waiting): boolean =>
      reason === 'backoff'
        ? running === 0 && (wait >= LINGER || stall !== undefined || this.reason === reason)
        : reason !== 'concurrency' && (!/token|hook/.test(reason) || now - this.movedAt >= LINGER);
    const held = keys.flatMap(({ key, waiting }) =>
      waiting && isWorthTelling(waiting) ? [{ key, ...waiting }] : [],
    );
    const [first] = held.sort(
      (a, b) => RANK.indexOf(a.reason) - RANK.indexOf(b.reason) || (b.wait ?? 0) - (a.wait ?? 0),
    );
    if (first) {
      const others = held.filter(({ reason }) => reason === first.reason).length - 1;
      const words = wordsFor(
        first,
        nameOf(first.key) + (others > 0 ? ` and ${formatCount(others)} more` : ''),
        stall,
      );
      this.reason = first.reason;
      this.last =
        /rate|pace/.test(first.reason) && (first.wait ?? 0) < LINGER ? { words, at: now } : undefined;
      return words;
    }
    if (this.last && now - this.last.at < LINGER && queued > 0) return this.last.words;
    const busy = keys.find((key) => key.running > 0);
    this.reason = stall && busy && 'answer';
    if (!stall || !busy) return [];
    const full = keys.some(({ waiting }) => waiting?.reason === 'concurrency')
      ? ', which is the concurrency limit'
      : '';
    const cause = `nothing has ended for ${stall}: ${formatCount(running)} running`;
    return [`${cause} at ${nameOf(busy.key)}${full}`, cause + full, cause, `stalled ${stall}`];
  }
}

/** `stall` is for how long nothing has ended, if that is long. */
function wordsFor({ reason, wait = 0 }: Waiting, where: string, stall: string | undefined): string[] {
  const time = wait >= LINGER || (wait > 0 && !/rate|pace/.test(reason)) ? formatSpan(wait) : '';
  const waiting = time ? `waiting ${time}` : 'waiting';
  const since = stall ? `, ${stall} so far` : '';
  const nextTry = time && `, next try in ${time}`;
  const [long, middle] = {
    paused: ['paused, until the program calls resume()', 'paused'],
    outage: [`outage at ${where}${nextTry}${since}`, `server outage${nextTry}`],
    quota: [`${waiting} for the quota of ${where}`, `${waiting} for the server's quota`],
    token: [`waiting for a token from auth.bearer${since}`, `waiting for a token${since}`],
    rate: [`${waiting} for your rate limit on ${where}`, `${waiting} for your rate limit`],
    pace: [`keeping to the pace that ${where} allows${nextTry}`, `at the server's pace${nextTry}`],
    backoff: [`backoff after a failure at ${where}${nextTry}`, `backoff${nextTry}`],
    hook: [`waiting for a hook: an interceptor or a store${since}`, `waiting for a hook${since}`],
    concurrency: ['waiting for a slot', 'waiting for a slot'],
  }[reason];
  return [long!, middle!, `${reason} ${time}`.trim()];
}

/** A `limitKey` may be an API key, and the line may end up in a log. Hosts and short names are shown. */
function nameOf(key: string): string {
  return /^([\w .:/-]{1,20}|[a-z\d.-]+\.[a-z]+(:\d+)?|[\d.]+:\d+|\[[\da-f:.]+\](:\d+)?)$/.test(key)
    ? key
    : 'the server';
}
