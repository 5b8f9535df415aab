import type { Link } from '../../core/chain/link.js';
import type { Download } from './download.js';

/** Asks again for the whole file when the server cannot give the rest of a partial one. */
export const restartDownload: Link = async (request, next, call) => {
  for (;;) {
    const incoming = await next(request, call);
    // A cache's refresh has the settings of a download, and no file.
    if (!(call.target as Download | undefined)?.startsOver(incoming.response)) return incoming;
    incoming.discard();
  }
};

/** Asks only for what a partial file lacks. It stands after admission, so a queued request holds no file. */
export const resumeDownload: Link = (request, next, call) => {
  if (call.stopped) throw call.stopped;
  const download = call.target as Download | undefined;
  if (!download) return next(request, call);
  download.claimState();
  const offered = download.wantsIdentity ? { 'accept-encoding': undefined } : undefined;
  const headers = { ...offered, ...request.headers, ...download.resumeHeaders(request.href) };
  return next({ ...request, headers }, call);
};
