import type { Link } from '../../core/chain/link.js';
import type { Download } from './download.js';

/** Asks only for what a partial file lacks, and again for the whole if the server cannot give that. */
export const resumeDownload: Link = async (request, next, call) => {
  const download = call.target as Download;
  const offered = download.wantsIdentity ? { 'accept-encoding': undefined } : undefined;
  for (;;) {
    const headers = { ...offered, ...request.headers, ...download.resumeHeaders(request.href) };
    const incoming = await next({ ...request, headers }, call);
    if (!download.startsOver(incoming.response)) return incoming;
    incoming.discard();
  }
};
