import { Subscription } from './subscription.js';

interface Sent {
  readonly request: { origin: unknown; host?: string | null; path: string };
}

/** By host and path. One subscriber serves them all, so that a long queue in a dispatcher does not slow each send. */
const watchers = new Map<string, Set<() => void>>();
// What a caller's dispatcher keeps from its handler, undici tells on this channel.
const subscription = new Subscription({ 'undici:client:sendHeaders': tellWatchers }, watchers);

/** Calls back when undici sends any request to this URL. Returns the way to stop watching. */
export function watchSends(origin: string, path: string, onSend: () => void): () => void {
  const key = hostOf(origin) + path;
  subscription.start();
  const same = watchers.get(key) ?? new Set();
  watchers.set(key, same.add(onSend));
  return () => {
    if (same.delete(onSend) && same.size === 0) watchers.delete(key);
    subscription.stopIfUnused();
  };
}

function tellWatchers(message: unknown): void {
  // An interceptor may have put an address in the origin, and the name in a header.
  const { origin, host, path } = (message as Sent).request;
  for (const onSend of watchers.get((host ?? hostOf(String(origin))) + path) ?? []) onSend();
}

function hostOf(origin: string): string {
  return origin.slice(origin.indexOf('//') + 2);
}
