import { AsyncResource } from 'node:async_hooks';
import type { Upload } from '../model/upload.js';
import type { Settings } from './settings.js';

// A request starts when another ends, and on a connection that a third one opened. Left alone, the caller's
// functions would see those requests' AsyncLocalStorage, and a hook could send one user's token for another.

export function hasCallbacks({
  beforeSend,
  allowAddress,
  onProgress,
  sink,
  retry,
  upload,
}: Settings): boolean {
  return Boolean(
    beforeSend ??
    allowAddress ??
    onProgress ??
    retry?.when ??
    (typeof sink === 'function' || typeof retry?.delay === 'function' || isMadeAfresh(upload)),
  );
}

/** Makes the functions in a request's own layer of settings run in the present async context. */
export function bindCallbacks(settings: Settings): void {
  const scope = new AsyncResource('multiclient');
  const bind =
    <Args extends unknown[], Value>(callback: (...args: Args) => Value) =>
    (...args: Args): Value =>
      scope.runInAsyncScope(callback, undefined, ...args);

  const { beforeSend, allowAddress, onProgress, sink, retry, upload } = settings;
  if (beforeSend) settings.beforeSend = bind(beforeSend);
  if (allowAddress) settings.allowAddress = bind(allowAddress);
  if (onProgress) settings.onProgress = bind(onProgress);
  if (typeof sink === 'function') settings.sink = bind(sink);
  if (upload && isMadeAfresh(upload)) settings.upload = { ...upload, open: bind(() => upload.open()) };
  if (retry) {
    const { when, delay } = retry;
    settings.retry = {
      ...retry,
      when: when && bind(when),
      delay: typeof delay === 'function' ? bind(delay) : delay,
    };
  }
}

/** As a body given as a function is. A lone stream runs none of the caller's code when it is opened. */
function isMadeAfresh(upload: Upload | undefined): boolean {
  return upload !== undefined && upload.replayable && !upload.ready;
}
