import type { Policy } from '../chain/policy.js';

/** `auth.bearer` as a function: sends its token, and after a 401 sends the request once more with a new one. */
export const bearerToken: Policy = {
  appliesTo: ({ auth }) => typeof auth === 'function',

  prepare(draft, { services, handle, hop }) {
    // A header here is the caller's own, or from the user info of a Location.
    if (!hop.trusted || 'authorization' in hop.headers) return;
    draft.token = services.tokens.sourceFor(handle.settings)?.latest;
    draft.headers.authorization = draft.token?.header;
  },

  followUp({ status }, { services, handle, hop, draft, owner }) {
    const token = status === 401 && draft?.token;
    // If the new token is refused too, a third would fare no better.
    if (!token || draft.headers.authorization !== token.header || owner.reauthorized) return undefined;
    services.tokens.sourceFor(handle.settings)!.expire(token);
    if (hop.upload?.replayable === false) return undefined;
    owner.reauthorized = true;
    services.reporter.log?.(handle, 'sending again with a new token');
    return { next: () => ({ ...hop, resends: 0 }) };
  },
};
