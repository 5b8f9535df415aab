import { Failure } from '../model/errors.js';
import { omitHeaders } from '../model/headers.js';
import type { OutgoingRequest } from '../model/request.js';
import { readHeaders } from '../options/headers.js';
import type { Policy } from './policy.js';

/** The `beforeSend` option. */
export const beforeSendHook: Policy = {
  appliesTo: ({ beforeSend }) => beforeSend !== undefined,
  async prepare(draft, { handle, hop }) {
    const { beforeSend } = handle.settings;
    const outgoing: OutgoingRequest = {
      request: handle.request,
      url: hop.target.href,
      method: hop.method,
      headers: structuredClone(omitHeaders(draft.headers)),
    };
    try {
      await beforeSend!(outgoing);
      const spellings = {};
      draft.headers = readHeaders(outgoing.headers, spellings);
      draft.spellings = { ...draft.spellings, ...spellings };
    } catch (error) {
      throw Failure.from(error, 'HOOK_FAILED', 'beforeSend failed');
    }
  },
};
