import { IncomingMessage } from 'node:http';
import { hasMethods } from '../model/checks.js';
import { ignore } from '../model/errors.js';

// A stream given to a request is ours from then on, as with `stream.pipeline`, though it may wait in the queue.

/** Keeps an early error, such as a missing file, from being uncaught. It is found again when the stream is used. */
export function adoptStream(stream: unknown): void {
  if (!hasMethods<NodeJS.EventEmitter>(stream, 'on', 'listeners')) return;
  if (!stream.listeners('error').includes(ignore)) stream.on('error', ignore);
}

/** Closes a body or sink of any kind. Anything else is left alone. */
export function releaseStream(stream: unknown): void {
  if (isStandardStream(stream)) return;
  try {
    adoptStream(stream);
    // Destroying a server's request would close its socket, and the server could no longer answer.
    if (stream instanceof IncomingMessage && stream.method) stream.on('data', ignore).resume();
    else if (hasMethods<{ destroy(): void }>(stream, 'destroy')) stream.destroy();
    else if (hasMethods<{ cancel(): Promise<void> }>(stream, 'cancel')) stream.cancel().catch(ignore);
    else if (hasMethods<AsyncGenerator>(stream, 'next', 'return')) stream.return(undefined).catch(ignore);
  } catch {
    // The request has its outcome already, and a stream that fails to close cannot change it.
  }
}

/** Standard output and error outlive every request, so they are neither ended nor destroyed. */
export function isStandardStream(stream: unknown): boolean {
  const fd = (stream as { fd?: unknown } | null | undefined)?.fd;
  return (fd === 1 && stream === process.stdout) || (fd === 2 && stream === process.stderr);
}
