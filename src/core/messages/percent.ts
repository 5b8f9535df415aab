/** Decodes percent escapes once, to bytes. A `%` that starts no escape stands for itself. */
export function unescapeBuffer(text: string): Buffer {
  const bytes = Buffer.from(text).toString('latin1');
  return Buffer.from(
    bytes.replaceAll(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16))),
    'latin1',
  );
}

/** Escapes the bytes above ASCII in a header value, which arrives as one character per byte. */
export function escapeHighBytes(latin1: string): string {
  return latin1.replaceAll(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`);
}
