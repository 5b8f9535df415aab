import { constants } from 'node:buffer';
import { types } from './builtins.js';

/** Bytes as the caller gets them. */
export type Bytes = Buffer;
/** The same, typed as not being in shared memory, which the DOM's types ask for. */
export type PlainBytes = ReturnType<typeof Buffer.alloc>;

export const EMPTY_BODY: Bytes = Buffer.alloc(0);
export const LARGEST_BODY = constants.MAX_LENGTH;

export const byteLength = (data: string | Bytes): number => Buffer.byteLength(data);
export const concatBytes = (chunks: Uint8Array[]): Bytes => Buffer.concat(chunks);
export const encodeText = (text: string): Bytes => Buffer.from(text);
export const isArrayBuffer = types.isAnyArrayBuffer;

/** The same memory as `Bytes`. */
export function viewBytes(data: ArrayBuffer | Uint8Array): Bytes {
  return ArrayBuffer.isView(data)
    ? Buffer.from(data.buffer, data.byteOffset, data.byteLength)
    : Buffer.from(data);
}

/** A copy of an ArrayBuffer or of a view's bytes, so that later changes by the caller are not sent. */
export function copyBytes(value: unknown): Buffer | undefined {
  if (ArrayBuffer.isView(value))
    return Buffer.from(new Uint8Array(value.buffer, value.byteOffset, value.byteLength));
  return types.isAnyArrayBuffer(value) ? Buffer.from(new Uint8Array(value)) : undefined;
}
