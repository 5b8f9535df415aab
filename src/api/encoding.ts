/** How calls and their answers become bytes. */
export interface Encoding {
  /** The media type that names it on the wire. */
  readonly contentType: string;
  /** May throw for a value that it cannot hold. */
  encode(value: unknown): string | Uint8Array;
  /** May throw for bytes that it cannot read. */
  decode(bytes: Buffer): unknown;
}

export const JSON_ENCODING: Encoding = {
  contentType: 'application/json',
  encode: (value) => JSON.stringify(value),
  decode: (bytes) => JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(bytes)) as unknown,
};

export function isFor(encoding: Encoding, contentType: string | undefined): boolean {
  const essence = (type = ''): string | undefined => type.split(';')[0]?.trim().toLowerCase();
  return essence(encoding.contentType) === essence(contentType);
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}
