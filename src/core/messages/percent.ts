import { encodeText } from '../../platform.js';

/** Text as UTF-8, with one character for each byte. */
export function toByteString(text: string): string {
  return Array.from(encodeText(text), (byte) => String.fromCharCode(byte)).join('');
}

/** Decodes percent escapes once, to one character for each byte. A `%` that starts no escape stands for itself. */
export function unescapeBytes(text: string): string {
  return toByteString(text).replaceAll(/%([\da-f]{2})/gi, (_, hex: string) =>
    String.fromCharCode(Number.parseInt(hex, 16)),
  );
}

/** Escapes the bytes above ASCII in a header value, which arrives as one character per byte. */
export function escapeHighBytes(latin1: string): string {
  return latin1.replaceAll(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`);
}
