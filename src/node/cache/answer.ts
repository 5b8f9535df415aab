import { Copy } from '../../features/sharing/index.js';
import type { Call } from '../../kernel/chain/call.js';
import type { Incoming, Outgoing } from '../../kernel/chain/link.js';
import type { HeaderMap } from '../../kernel/messages/headers.js';
import { ReceivedResponse } from '../../kernel/messages/response.js';
import { EMPTY_BODY } from '../primitives/bytes.js';
import type { Entry } from './entry.js';

/** The request's own copy of an entry: all of it, its head, or the part that it asks for. */
export function answerWith(
  entry: Entry,
  request: Outgoing,
  call: Call,
  source: 'cache' | 'revalidated',
): Incoming {
  const { httpVersion, headers: stored, body: whole = EMPTY_BODY } = entry.data;
  const age = Math.min(Math.floor(entry.ageAt(Date.now()) / 1000), 2 ** 31);
  const headers: HeaderMap = { ...stored, age: String(age) };
  const range = rangeIn(entry, request);
  const body = range ? whole.subarray(range.first, range.last + 1) : whole;
  if (range) {
    headers['content-range'] = `bytes ${range.first}-${range.last}/${whole.length}`;
    headers['content-length'] = String(body.length);
  }
  const { status, statusText } = range ? { status: 206, statusText: 'Partial Content' } : entry.data;
  const response = new ReceivedResponse(status, statusText, request.href, httpVersion, headers);
  response.source = source;
  response.history = request.history;
  call.kernel.reporter.log?.(call.handle, `answered from the cache (${source})`);
  return new Copy(request, response, call, request.method === 'HEAD' ? EMPTY_BODY : body, true);
}

/** The one range that the request asks for, if the entry has it. */
export function rangeIn(
  { data }: Entry,
  { headers, method }: Outgoing,
): { first: number; last: number } | undefined {
  if (headers.range === undefined || method !== 'GET') return undefined;
  const [, from, to] = /^bytes=(\d*)-(\d*)$/.exec(String(headers.range)) ?? [];
  if (!(from || to) || data.status !== 200 || !data.body || data.headers['content-encoding'])
    return undefined;
  const { length } = data.body;
  const first = from ? Number(from) : Math.max(length - Number(to), 0);
  const last = from && to ? Math.min(Number(to), length - 1) : length - 1;
  return first <= last ? { first, last } : undefined;
}
