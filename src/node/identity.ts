import { idOf } from '../core/chain/identity.js';
import type { Outgoing } from '../core/chain/outgoing.js';
import { originOf } from '../core/messages/url.js';
import { isPublicAddress } from './network/public-address.js';
import { proxyFor } from './options/proxy-env.js';

/** The way by which a request reaches its server, and the certificate that it shows. Empty for the plain way. */
export function wayOf({ settings, href }: Outgoing): unknown[] {
  const { tls, socketPath, localAddress, allowAddress } = settings;
  const proxy = socketPath ? undefined : proxyFor(originOf(href), settings);
  const guard = allowAddress && (allowAddress === isPublicAddress || idOf(allowAddress));
  const way = [tls?.key, socketPath, localAddress, proxy?.label, proxy?.authorization, guard];
  return way.some(Boolean) ? way : [];
}
