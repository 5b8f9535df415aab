export const STATUS_OF = {
  UNAUTHORIZED: 401,
  UNKNOWN_CALL: 404,
  BAD_PAYLOAD: 400,
  HANDLER_FAILED: 500,
  TRANSPORT_FAILED: 502,
};

/** Why a call failed. */
export type ApiErrorCode = keyof typeof STATUS_OF;

/** A failed call. A handler may throw one with `'BAD_PAYLOAD'` to refuse what it was given. */
export class ApiError extends Error {
  /** Why the call failed. With `'TRANSPORT_FAILED'`, `cause` may be the `RequestError`. */
  readonly code: ApiErrorCode;

  constructor(code: ApiErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.name = 'ApiError';
    this.code = code;
  }
}

export function reasonOf(thrown: unknown): string {
  const message =
    typeof thrown === 'string' ? thrown : (thrown as Partial<Error> | null | undefined)?.message;
  return typeof message === 'string' && message ? message : 'no reason given';
}
