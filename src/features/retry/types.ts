import type { HttpResponse } from '../../kernel/messages/response.js';
import type { Hook, RequestError, SubmittedRequest } from '../../kernel/types/request.js';

/** An attempt that went wrong, as `retry.when` and the `retry` event see it. */
export interface FailedAttempt<Context = unknown> {
  /** The request it belongs to. */
  request: SubmittedRequest<Context>;
  /** Which attempt this was: 1 for the first try. */
  attempt: number;
  /** The response, if the attempt got one. Of a streamed one, only an error's first 64 KiB are in its body. */
  response?: HttpResponse | undefined;
  /** The error, if the attempt did not get a whole response. */
  error?: RequestError<Context> | undefined;
}

/** When and how often a request is tried again. */
export interface RetryOptions<Context = unknown> {
  /** Retries after the first try. Default 2. */
  limit?: number | undefined;
  /**
   * The methods that may be retried. Default: GET, HEAD, PUT, DELETE, OPTIONS, TRACE and QUERY, and any other
   * if the request was never sent.
   */
  methods?: readonly string[] | undefined;
  /** The statuses that are retried. Default: 408, 429, 500, 502, 503, 504 and 529. */
  statuses?: readonly number[] | undefined;
  /**
   * The first backoff, default 250. It doubles with each retry, and a random half to whole of it is waited.
   * A function gets the number of the failed attempt, and what `when` gets, and returns the exact wait.
   */
  delay?: number | Hook<[attempt: number, failed: FailedAttempt<Context>], number> | undefined;
  /** The longest wait, default 60000. A response whose Retry-After is longer is returned instead. */
  maxDelay?: number | undefined;
  /**
   * Decides in place of the rules for errors and statuses; `undefined` leaves it to them. It is asked about
   * errors, statuses from 400 up and those in `statuses`, while `limit` and `methods` allow a retry.
   */
  when?: Hook<[failed: FailedAttempt<Context>], boolean | undefined> | undefined;
}

/** The payload of the `retry` event. */
export interface RetryEvent<Context = unknown> extends FailedAttempt<Context> {
  /** Milliseconds until the request joins the queue again. */
  delay: number;
}
