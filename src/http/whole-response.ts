import { channel } from 'node:diagnostics_channel';
import type { HeaderMap } from '../model/headers.js';

// Most small responses arrive whole in one read. undici's parser would make two buffers and two native calls
// for each header of theirs, so they are read here, and undici gets an empty stand-in to finish its request.

/** A final HTTP/1.1 response that leaves its connection open. */
export interface WholeResponse {
  readonly status: number;
  readonly statusText: string;
  readonly headers: HeaderMap;
  readonly body: Buffer;
}

const STATUS_LINE = /^HTTP\/1\.1 (?![23]04)\d{3} /;
const HEADS = channel('undici:request:headers');
const BODIES = channel('undici:request:bodyChunkReceived');

/** Whether a tracer is listening to undici, which must then be shown the real response. */
export function isTraced(): boolean {
  return HEADS.hasSubscribers || BODIES.hasSubscribers;
}

/**
 * Reads a chunk that holds an `ORDINARY_HEAD` and exactly the body that it announces. Gives what undici would
 * give, or undefined for anything that might bear on the connection.
 */
export function readWhole(head: string, chunk: Buffer): WholeResponse | undefined {
  if (!STATUS_LINE.test(head)) return undefined;
  const statusEnd = head.indexOf('\r');
  const headers = readFields(head, statusEnd + 2);
  if (!headers || headers.upgrade !== undefined) return undefined;
  if (!isKeepAlive(headers.connection) || !isKeepAlive(headers['proxy-connection'])) return undefined;
  if (Array.isArray(headers['keep-alive'])) return undefined;
  return {
    status: Number(head.slice('HTTP/1.1 '.length, 'HTTP/1.1 200'.length)),
    statusText: head.slice('HTTP/1.1 200 '.length, statusEnd),
    headers,
    body: chunk.subarray(head.length),
  };
}

const PLAIN_STAND_IN = Buffer.from('HTTP/1.1 204\r\n\r\n');
let recent = { keepAlive: '', standIn: PLAIN_STAND_IN };

/** What undici is told instead. It times idle connections by the Keep-Alive header. */
export function standInFor({ headers }: WholeResponse): Buffer {
  const keepAlive = headers['keep-alive'];
  if (typeof keepAlive !== 'string') return PLAIN_STAND_IN;
  if (keepAlive !== recent.keepAlive) {
    recent = { keepAlive, standIn: Buffer.from(`HTTP/1.1 204\r\nkeep-alive:${keepAlive}\r\n\r\n`, 'latin1') };
  }
  return recent.standIn;
}

function readFields(head: string, start: number): HeaderMap | undefined {
  const headers: HeaderMap = {};
  for (let at = start; at < head.length - 2;) {
    const colon = head.indexOf(':', at);
    const end = head.indexOf('\r', colon);
    const name = nameAt(head, at, colon);
    at = colon + 1;
    while (head[at] === ' ' || head[at] === '\t') at++;
    const value = head.slice(at, end);
    const earlier = headers[name];
    if (earlier === undefined) headers[name] = value;
    else if (typeof earlier === 'string') headers[name] = [earlier, value];
    else if (Array.isArray(earlier)) earlier.push(value);
    // Such as `__proto__`.
    else return undefined;
    at = end + 2;
  }
  return headers;
}

/** Recent header names. A newly cut string would be looked up in V8's table of keys, which is slow. */
const names = Array.from({ length: 256 }, () => ({ written: '', name: '' }));
const LONGEST_KEPT = 64;

function nameAt(head: string, start: number, end: number): string {
  const length = end - start;
  const slot = (length * 41 + head.charCodeAt(start) * 7 + head.charCodeAt(end - 1)) & 0xff;
  const known = names[slot]!;
  if (known.written.length === length && head.startsWith(known.written, start)) return known.name;
  const written = head.slice(start, end);
  if (length > LONGEST_KEPT) return written.toLowerCase();
  return (names[slot] = { written: asKey(written), name: asKey(written.toLowerCase()) }).name;
}

/** The same text from V8's table. Unlike a slice, it does not keep the whole head in memory. */
function asKey(text: string): string {
  return Object.keys({ [text]: true })[0]!;
}

function isKeepAlive(value: HeaderMap[string]): boolean {
  return value === undefined || value === 'keep-alive' || value === 'Keep-Alive';
}
