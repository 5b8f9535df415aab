import { codeOf, Failure } from '../../kernel/errors.js';
import type { ProxyServer } from './proxy.js';

export function tlsFailure(error: unknown): Failure {
  const failure = Failure.from(error, 'TLS_FAILED', 'the TLS handshake failed (see the tls option)');
  failure.transient ||= codeOf(error) === 'ECONNRESET';
  return failure;
}

export function proxyFailure(proxy: ProxyServer, error: unknown): Failure {
  if (!(error instanceof Failure))
    return Failure.from(error, 'PROXY_FAILED', `the proxy ${proxy.label} failed`);
  if (error.code === 'PROXY_FAILED') return error;
  const failure = new Failure(
    'PROXY_FAILED',
    `the proxy ${proxy.label} failed: ${error.message}`,
    error.cause,
  );
  failure.transient = error.transient;
  return failure;
}

export function proxyRefusal(proxy: ProxyServer, status: number): Failure {
  const advice = status === 407 ? ': it wants other credentials (see the proxy option)' : '';
  const failure = new Failure('PROXY_FAILED', `the proxy ${proxy.label} answered ${status}${advice}`);
  failure.transient = status >= 500;
  return failure;
}
