import { createHash } from 'node:crypto';

/** Throws unless the response's body matches one of the strongest digests that `integrity` lists, if it lists any. */
export async function checkIntegrity(response: Response, integrity: string): Promise<Response> {
  const digests = Array.from(
    integrity.matchAll(/(?<!\S)(sha(?:256|384|512))-([^\s?]*)/gi),
    ([, name = '', digest = '']) => ({
      name: name.toLowerCase(),
      digest: Buffer.from(digest, 'base64'),
    }),
  );
  const strongest = digests
    .map(({ name }) => name)
    .toSorted()
    .at(-1);
  if (!strongest) return response;
  const actual = createHash(strongest)
    .update(new Uint8Array(await response.clone().arrayBuffer()))
    .digest();
  if (digests.some(({ digest }) => digest.equals(actual))) return response;
  throw new TypeError('fetch failed', { cause: new Error('the body does not match integrity') });
}
