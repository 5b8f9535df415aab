import { channel } from 'node:diagnostics_channel';
import { soon } from '../model/timers.js';

// What a caller's dispatcher keeps from its handler, undici tells on this channel.
const SEND_HEADERS = channel('undici:client:sendHeaders');

interface Sent {
  readonly request: { origin: unknown; host?: string | null; path: string };
}

/** By host and path. One subscriber serves them all, so that a long queue in a dispatcher does not slow each send. */
const watchers = new Map<string, Set<() => void>>();
let subscribed = false;

/** Calls back when undici sends any request to this URL. Returns the way to stop watching. */
export function watchSends(origin: string, path: string, onSend: () => void): () => void {
  const key = hostOf(origin) + path;
  if (!subscribed) SEND_HEADERS.subscribe(tellWatchers);
  subscribed = true;
  const same = watchers.get(key) ?? new Set();
  watchers.set(key, same.add(onSend));
  return () => {
    if (same.delete(onSend) && same.size === 0) watchers.delete(key);
    if (watchers.size === 0) soon(unsubscribeIfUnused);
  };
}

function tellWatchers(message: unknown): void {
  // An interceptor may have put an address in the origin, and the name in a header.
  const { origin, host, path } = (message as Sent).request;
  for (const onSend of watchers.get((host ?? hostOf(String(origin))) + path) ?? []) onSend();
}

/** Never during a publication, where a change may skip the next subscriber. */
function unsubscribeIfUnused(): void {
  if (watchers.size > 0) return;
  SEND_HEADERS.unsubscribe(tellWatchers);
  subscribed = false;
}

function hostOf(origin: string): string {
  return origin.slice(origin.indexOf('//') + 2);
}
