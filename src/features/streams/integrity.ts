/** Throws unless the response's body matches one of the strongest digests that `integrity` lists, if it lists any. */
export async function checkIntegrity(response: Response, integrity: string): Promise<Response> {
  const digests = Array.from(
    integrity.matchAll(/(?<!\S)(sha(?:256|384|512))-([^\s?]*)/gi),
    ([, name = '', digest = '']) => ({
      name: name.toLowerCase(),
      digest: digest.replaceAll('-', '+').replaceAll('_', '/').replaceAll('=', ''),
    }),
  );
  const strongest = digests
    .map(({ name }) => name)
    .toSorted()
    .at(-1);
  if (!strongest) return response;
  const hash = await crypto.subtle.digest(`SHA-${strongest.slice(3)}`, await response.clone().arrayBuffer());
  const actual = btoa(String.fromCharCode(...new Uint8Array(hash))).replaceAll('=', '');
  if (digests.some(({ digest }) => digest === actual)) return response;
  throw new TypeError('fetch failed', { cause: new Error('the body does not match integrity') });
}
