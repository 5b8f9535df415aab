import { createHash } from 'node:crypto';

export const loadEventParser = async (): Promise<typeof import('eventsource-parser').createParser> =>
  (await import('eventsource-parser')).createParser;

/** `name` is such as `sha256`. The digest is in base64. */
export function startDigest(name: string): { update(bytes: Uint8Array): unknown; digest(): Promise<string> } {
  const hash = createHash(name);
  return { update: (bytes) => hash.update(bytes), digest: () => Promise.resolve(hash.digest('base64')) };
}
