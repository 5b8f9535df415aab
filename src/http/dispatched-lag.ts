import { channel } from 'node:diagnostics_channel';
import type { Socket } from 'node:net';
import { isSuccess } from '../model/response.js';
import { soon } from '../model/timers.js';
import { afterWrites, holdsUnsent } from './upload-socket.js';

// undici is asked, and not the dispatcher, whose interceptors may change a request or pass its response on late.
const SEND_HEADERS = channel('undici:client:sendHeaders');
const HEADERS = channel('undici:request:headers');

interface Watch {
  readonly onLag: (restLeaves: Promise<boolean>) => void;
  socket?: Socket;
}

const watches = new Set<Watch>();
const byRequest = new WeakMap<object, Watch>();
/** undici tells of a send right after it starts the request. A mock starts one and sends nothing. */
let justStarted: Watch | undefined;
let subscribed = false;

/**
 * To be called as a dispatcher starts to upload a body in memory. Calls back if a 2xx comes before that has left.
 * Returns the way to stop watching.
 */
export function watchLag(onLag: Watch['onLag']): () => void {
  if (!subscribed) {
    SEND_HEADERS.subscribe(onSend);
    HEADERS.subscribe(onAnswer);
    subscribed = true;
  }
  const watch: Watch = { onLag };
  watches.add(watch);
  justStarted = watch;
  soon(() => (justStarted = undefined));
  return () => {
    if (watches.delete(watch) && watches.size === 0) soon(unsubscribeIfUnused);
  };
}

function onSend(message: unknown): void {
  if (!justStarted) return;
  const { request, socket } = message as { request: object; socket: Socket };
  justStarted.socket = socket;
  byRequest.set(request, justStarted);
  justStarted = undefined;
}

function onAnswer(message: unknown): void {
  const { request, response } = message as { request: object; response: { statusCode: number } };
  const watch = byRequest.get(request);
  const socket = watch?.socket;
  if (socket && watches.has(watch) && isSuccess(response.statusCode) && holdsUnsent(socket))
    watch.onLag(new Promise((resolve) => afterWrites(socket, resolve)));
}

/** Never during a publication, where a change may skip the next subscriber. */
function unsubscribeIfUnused(): void {
  if (watches.size > 0) return;
  SEND_HEADERS.unsubscribe(onSend);
  HEADERS.unsubscribe(onAnswer);
  subscribed = false;
}
