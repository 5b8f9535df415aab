import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { ignore } from '../../../kernel/errors.js';
import { isSuccess } from '../../../kernel/messages/response.js';
import { soon } from '../../../kernel/scheduling/clock.js';
import { afterWrites, holdsUnsent } from '../upload-socket.js';
import { Subscription } from './subscription.js';

type OnLag = (restLeaves: Promise<boolean>) => void;

interface Watch {
  onLag: OnLag | undefined;
  request?: object | undefined;
}

interface Upload {
  readonly socket: Socket;
  readonly watch: Watch;
  /** undici has given the socket all of it. */
  written: boolean;
  hasLeft: boolean;
  onOver: (hasLeft: boolean) => void;
}

const watches = new Set<Watch>();
const uploads = new WeakMap<object, Upload>();
/** undici tells of a send right after it starts the request. A mock starts one and sends nothing. */
let justStarted: Watch | undefined;
// undici is asked, and not the dispatcher, whose interceptors may change a request or pass its response on late.
const subscription = new Subscription(
  {
    'undici:client:sendHeaders': onSend,
    'undici:request:bodySent': onWritten,
    'undici:request:headers': onAnswer,
    'undici:request:trailers': onAnswerEnd,
  },
  watches,
);

/**
 * To be called as a dispatcher starts to upload a body. Calls back if a 2xx comes before that has left.
 * Returns the way to stop watching.
 */
export function watchLag(onLag: OnLag): () => void {
  subscription.start();
  const watch: Watch = { onLag };
  watches.add(watch);
  justStarted = watch;
  soon(() => (justStarted = undefined));
  return () => {
    // Left to the tables, each exchange would outlive minor garbage collections, at half as much CPU time again.
    if (watch.request) uploads.delete(watch.request);
    watch.onLag = watch.request = undefined;
    if (watches.delete(watch)) subscription.stopIfUnused();
  };
}

function onSend(message: unknown): void {
  const watch = justStarted;
  justStarted = undefined;
  const { request, socket } = message as { request: object; socket: Socket };
  // An HTTP/2 session writes to its socket unseen.
  if (!watch || (socket as TLSSocket).alpnProtocol === 'h2') return;
  watch.request = request;
  uploads.set(request, { socket, watch, written: false, hasLeft: false, onOver: ignore });
  // A body in memory is written before `onWritten` can hold it.
  socket.cork();
  soon(() => socket.uncork());
}

/** Asks in one write with the body's end. Asked later, the answer would also wait for the socket's next request. */
function onWritten(message: unknown): void {
  const upload = uploads.get((message as { request: object }).request);
  if (!upload) return;
  const { socket } = upload;
  upload.written = true;
  socket.cork();
  soon(() => {
    afterWrites(socket, (hasLeft) => upload.onOver((upload.hasLeft = hasLeft)));
    socket.uncork();
  });
}

function onAnswer(message: unknown): void {
  const { request, response } = message as { request: object; response: { statusCode: number } };
  const upload = uploads.get(request);
  if (upload && isSuccess(response.statusCode) && !isGone(upload)) upload.watch.onLag?.(restLeaves(upload));
}

/** undici may destroy the socket next, before TLS has told of a write that is done. */
function onAnswerEnd(message: unknown): void {
  const upload = uploads.get((message as { request: object }).request);
  if (upload && !upload.socket.destroyed && isGone(upload)) upload.onOver(true);
}

function isGone({ hasLeft, written, socket }: Upload): boolean {
  return hasLeft || (written && !holdsUnsent(socket));
}

function restLeaves(upload: Upload): Promise<boolean> {
  return new Promise((resolve) => {
    const onClose = (): void => resolve(false);
    upload.socket.once('close', onClose);
    upload.onOver = (hasLeft) => {
      upload.socket.off('close', onClose);
      resolve(hasLeft);
    };
  });
}
