import type { ConnectionOptions } from 'node:tls';

export const TLS_OPTIONS = [
  'allowPartialTrustChain',
  'ca',
  'cert',
  'checkServerIdentity',
  'ciphers',
  'crl',
  'ecdhCurve',
  'key',
  'maxVersion',
  'minDHSize',
  'minVersion',
  'passphrase',
  'pfx',
  'pskCallback',
  'rejectUnauthorized',
  'secureContext',
  'secureOptions',
  'secureProtocol',
  'servername',
  'sigalgs',
] as const;

/** The options of Node.js's `tls.connect` that concern trust, identity and protocol. */
export type TlsOptions = Pick<
  ConnectionOptions,
  Extract<(typeof TLS_OPTIONS)[number], keyof ConnectionOptions>
>;

export interface TlsSettings {
  readonly options: TlsOptions;
  /** Equal for equal settings, and only for those: connections are shared by it. */
  readonly key: string;
}
