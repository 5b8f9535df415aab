import { channel } from 'node:diagnostics_channel';
import type { Socket } from 'node:net';
import { soon } from '../model/timers.js';

// What a caller's dispatcher keeps from its handler, undici tells on this channel.
const SEND_HEADERS = channel('undici:client:sendHeaders');

interface Sent {
  readonly request: { origin: unknown; path: string };
  readonly socket: Socket;
}

/** By URL. One subscriber serves them all, so that a long queue in a dispatcher does not slow each send. */
const watchers = new Map<string, Set<() => void>>();
let subscribed = false;

/** Calls back when undici sends any request to this URL. Returns the way to stop watching. */
export function watchSends(href: string, onSend: () => void): () => void {
  if (!subscribed) SEND_HEADERS.subscribe(tellWatchers);
  subscribed = true;
  const same = watchers.get(href) ?? new Set();
  watchers.set(href, same.add(onSend));
  return () => {
    if (same.delete(onSend) && same.size === 0) watchers.delete(href);
    if (watchers.size === 0) soon(unsubscribeIfUnused);
  };
}

/** To be called as a dispatcher starts a request. If undici writes that to a socket, it is the next that it tells of. */
export function findSocket(path: string, onSocket: (socket: Socket) => void): void {
  let isNext = true;
  const look = (message: unknown): void => {
    const { request, socket } = message as Sent;
    if (isNext && request.path.endsWith(path)) onSocket(socket);
    isNext = false;
  };
  SEND_HEADERS.subscribe(look);
  soon(() => SEND_HEADERS.unsubscribe(look));
}

function tellWatchers(message: unknown): void {
  const { origin, path } = (message as Sent).request;
  for (const onSend of watchers.get(String(origin) + path) ?? []) onSend();
}

/** Never during a publication, where a change may skip the next subscriber. */
function unsubscribeIfUnused(): void {
  if (watchers.size > 0) return;
  SEND_HEADERS.unsubscribe(tellWatchers);
  subscribed = false;
}
