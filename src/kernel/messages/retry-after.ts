import type { ResponseHeaders } from './headers.js';

// Date.parse alone finds a date in nearly any text, such as "-1" or "soon 2".
const HTTP_DATE =
  /^[a-z]{3,9},? (\d\d?[ -][a-z]{3}[ -]\d{2,4} [\d:]{8}( \S+)?|[a-z]{3} +\d\d? [\d:]{8} \d{4})$/i;

/** A Date header is in whole seconds, and may be a second old. */
const LARGEST_SKEW = 3000;

/** The wait that a Retry-After header asks for, in milliseconds, or undefined if it makes no sense. */
export function parseRetryAfter(header: string, now: number): number | undefined {
  const text = header.trim();
  if (/^\d+(\.\d+)?$/.test(text)) return Number(text) * 1000;
  const time = parseHttpDate(text);
  return time === undefined ? undefined : Math.max(time - now, 0);
}

/** The wait that a response asks for, whatever its status. `now` is the time of day. */
export function retryAfterOf(headers: ResponseHeaders, now: number): number | undefined {
  const precise = headers['retry-after-ms'] ?? headers['x-ms-retry-after-ms'];
  if (precise !== undefined && /^\d+(\.\d+)?$/.test(precise)) return Number(precise);
  const header = headers['retry-after'];
  return header === undefined ? undefined : parseRetryAfter(header, now);
}

/** The time of day by the server's clock, if that is more than a few seconds off ours, and otherwise by ours. */
export function serverTime({ date }: ResponseHeaders, ours: number): number {
  const theirs = date === undefined ? undefined : parseHttpDate(date);
  return theirs !== undefined && Math.abs(theirs - ours) > LARGEST_SKEW ? theirs : ours;
}

export function parseHttpDate(text: string): number | undefined {
  if (!HTTP_DATE.test(text)) return undefined;
  const time = Date.parse(/([a-z]|[+-]\d{4})$/i.test(text) ? text : `${text} GMT`);
  return Number.isNaN(time) ? undefined : time;
}
