import { codeOf, Failure, messageOf } from '../../kernel/errors.js';
import { tlsFailure } from '../network/faults.js';

const DNS_CODES = /^(ENOTFOUND|EAI_)/;
const CONNECT_CODES = /^(ECONNREFUSED|EHOSTUNREACH|ENETUNREACH|EADDRNOTAVAIL)$/;
const TLS_CODES = /^(ERR_TLS_|ERR_SSL_|UNABLE_TO_)|CERT/;
const REQUEST_CODES =
  /^(UND_ERR_(INVALID_ARG|NOT_SUPPORTED)|ERR_HTTP2_(HEADER_SINGLE_VALUE|INVALID_CONNECTION_HEADERS))$/;

/** Translates an error from a dispatcher. A caller's dispatcher also reports failures to connect here. */
export function exchangeFailure(error: unknown, hasHead = false, reused = false): Failure {
  if (error instanceof Failure) return error;
  const code = codeOf(error) ?? '';
  const message = messageOf(error);
  if (code === 'UND_ERR_HEADERS_OVERFLOW') {
    return new Failure('INVALID_RESPONSE', 'the response headers are larger than maxHeaderSize', error);
  }
  if (code === 'UND_ERR_SOCKET' && message === 'bad response') {
    return new Failure(
      'INVALID_RESPONSE',
      'the server sent an unasked 100 Continue, or data out of turn',
      error,
    );
  }
  if (code === 'UND_ERR_SOCKET' && message === 'bad upgrade') {
    return new Failure('INVALID_RESPONSE', 'the server switched protocols unasked', error);
  }
  if (code === 'UND_ERR_RES_CONTENT_LENGTH_MISMATCH') {
    // undici gives this code to any parsing error that comes after a Content-Length header.
    return hasHead
      ? cutOff(error)
      : new Failure('INVALID_RESPONSE', "the response's head is malformed", error);
  }
  if (/Invalid EOF state/i.test(message)) return cutOff(error);
  if (error instanceof Error && error.name === 'HTTPParserError') {
    return Failure.from(error, 'INVALID_RESPONSE', 'the response is malformed');
  }
  if (REQUEST_CODES.test(code)) return Failure.from(error, 'INVALID_REQUEST', 'the request cannot be sent');
  if (DNS_CODES.test(code)) return Failure.from(error, 'DNS_FAILED', 'the name could not be resolved');
  if (CONNECT_CODES.test(code)) return Failure.from(error, 'CONNECT_FAILED', 'could not connect');
  if (code === 'UND_ERR_CONNECT_TIMEOUT') return Failure.from(error, 'CONNECT_TIMEOUT', 'could not connect');
  const afterHandshake = hasHead || reused || code.endsWith('BAD_RECORD_MAC');
  if (TLS_CODES.test(code) && !afterHandshake) return tlsFailure(error);
  if (code === 'UND_MOCK_ERR_MOCK_NOT_MATCHED') {
    // Its own message quotes the query, and may quote headers.
    return new Failure('CONNECT_FAILED', 'no interceptor of the MockAgent in dispatcher matches', error);
  }
  return Failure.from(error, 'CONNECTION_LOST', 'the connection was lost');
}

export function uploadCutOff(cause?: unknown): Failure {
  return new Failure(
    'CONNECTION_LOST',
    'the server answered, but the connection ended before the upload did',
    cause,
  );
}

export function cutOff(cause?: unknown): Failure {
  return new Failure('CONNECTION_LOST', 'the connection ended before the response was complete', cause);
}

/** An error from the caller's dispatcher that proves that no connection was made, translated. */
export function failureToConnect(error: unknown): Failure | undefined {
  const code = codeOf(error) ?? '';
  const connecting = (error as { syscall?: unknown } | undefined)?.syscall === 'connect';
  const proven =
    connecting || DNS_CODES.test(code) || code === 'ECONNREFUSED' || code === 'UND_ERR_CONNECT_TIMEOUT';
  return proven ? Object.assign(exchangeFailure(error), { unsent: true }) : undefined;
}
