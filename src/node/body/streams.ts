import { IncomingMessage } from '../primitives/builtins.js';
import type { Readable } from 'node:stream';
import { ignore } from '../../kernel/errors.js';
import { hasMethods } from '../../kernel/shapes.js';

// A stream given to a request is ours from then on, as with `stream.pipeline`, though it may wait in the queue.

/** Keeps an early error, such as a missing file, from being uncaught. It is found again when the stream is used. */
export function adoptStream(stream: unknown): void {
  if (!hasMethods<NodeJS.EventEmitter>(stream, 'on', 'listeners')) return;
  if (!stream.listeners('error').includes(ignore)) stream.on('error', ignore);
}

/**
 * Keeps a body from flowing away to the caller's own listeners or pipes before it is sent. They get each chunk
 * as we read it. A stream that nobody listens to is left alone, since holding it makes it fill its buffer.
 */
export function holdStream(stream: unknown): void {
  if (!hasMethods<Readable>(stream, 'on', 'off', 'read')) return;
  if (stream.readableFlowing === null) stream.on('newListener', holdOnData);
  else stream.on('readable', ignore);
}

function holdOnData(this: Readable, event: unknown): void {
  if (event === 'data') this.off('newListener', holdOnData).on('readable', ignore);
}

/** Closes a body or sink of any kind. Anything else is left alone. A sink's readers are told of `error`. */
export function releaseStream(stream: unknown, error?: Error): void {
  if (isStandardStream(stream)) return;
  try {
    adoptStream(stream);
    // Destroying a server's request would close its socket, and the server could no longer answer.
    if (stream instanceof IncomingMessage && stream.method) drain(stream);
    else if (hasMethods<Readable>(stream, 'destroy')) stream.destroy(error);
    else if (hasMethods<{ cancel(): Promise<void> }>(stream, 'cancel')) stream.cancel().catch(ignore);
    else if (hasMethods<AsyncGenerator>(stream, 'next', 'return')) stream.return(undefined).catch(ignore);
  } catch {
    // The request has its outcome already, and a stream that fails to close cannot change it.
  }
}

function drain(stream: Readable): void {
  stream.off('newListener', holdOnData).off('readable', ignore).on('data', ignore).resume();
}

/** Standard output and error outlive every request, so they are neither ended nor destroyed. */
export function isStandardStream(stream: unknown): boolean {
  const fd = (stream as { fd?: unknown } | null | undefined)?.fd;
  return (fd === 1 && stream === process.stdout) || (fd === 2 && stream === process.stderr);
}
