import type { Link } from '../../kernel/chain/link.js';
import { wrap } from '../../kernel/chain/responses.js';
import { AnotherFile, type Download } from './download.js';

/** Asks again for the whole file when the server cannot give the rest of a partial one. */
export const restartDownload: Link = async (request, next, call) => {
  // A cache's refresh has the settings of a download, and no file.
  const download = call.target as Download | undefined;
  for (;;) {
    const incoming = await next(request, call);
    if (download?.startsOver(incoming.response)) incoming.discard();
    else if (incoming.response.status !== 206) return incoming;
    else {
      return wrap(incoming, incoming.response, (head) =>
        incoming.read(head).catch(async (error: unknown) => {
          if (!(error instanceof AnotherFile)) throw error;
          const whole = await restartDownload(request, next, call);
          if (whole.response.ok) return whole.read();
          // It is too late for the links that deal with other statuses, so this is left to a retry.
          whole.discard();
          throw error;
        }),
      );
    }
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
