import { types } from 'node:util';

/** A copy of an ArrayBuffer or of a view's bytes, so that later changes by the caller are not sent. */
export function copyBytes(value: unknown): Buffer | undefined {
  if (ArrayBuffer.isView(value))
    return Buffer.from(new Uint8Array(value.buffer, value.byteOffset, value.byteLength));
  return types.isAnyArrayBuffer(value) ? Buffer.from(new Uint8Array(value)) : undefined;
}
