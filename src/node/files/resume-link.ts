import type { Policy } from '../../core/chain/policy.js';

/** Asks again for the whole file when a server cannot give the rest of a partial one. */
export const downloadRestart: Policy = {
  appliesTo: ({ saveTo }) => saveTo !== undefined,
  followUp: (head, { bodyTarget, hop }) =>
    bodyTarget?.startsOver(head) ? { next: () => ({ ...hop, resends: 0 }) } : undefined,
};
