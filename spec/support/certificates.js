import { generate } from 'selfsigned';

const LOOPBACK = [
  { type: 2, value: 'localhost' },
  { type: 2, value: 'secure.test' },
  { type: 7, ip: '127.0.0.1' },
  { type: 7, ip: '::1' },
];

async function issue(name, authority, extensions) {
  const ca = authority && { key: authority.key, cert: authority.cert };
  const options = { keyType: 'ec', algorithm: 'sha256', ca, extensions };
  const { cert, private: key } = await generate([{ name: 'commonName', value: name }], options);
  return { cert, key };
}

const authority = await issue('Test authority', undefined, [{ name: 'basicConstraints', cA: true }]);

/** Made afresh for each run, so that no key is stored and none expires. */
export const ca = authority.cert;
export const serverIdentity = await issue('localhost', authority, [
  { name: 'subjectAltName', altNames: LOOPBACK },
]);
export const clientIdentity = await issue('test client', authority, [
  { name: 'basicConstraints', cA: false },
]);
