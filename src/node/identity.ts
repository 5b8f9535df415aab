import { idOf } from '../features/callers/index.js';
import type { Outgoing } from '../kernel/chain/link.js';
import { originOf } from '../kernel/messages/url.js';
import { isPublicAddress } from './network/public-address.js';
import { proxyFor } from './options/proxy-env.js';

/** The way by which a request reaches its server, and the certificate that it shows. It is part of the stored format. */
export function wayOf({ settings, href }: Outgoing, client: object): unknown[] {
  const { tls, socketPath, localAddress, allowAddress } = settings;
  const proxy = socketPath ? undefined : proxyFor(originOf(href), settings);
  const guard = allowAddress && (allowAddress === isPublicAddress || idOf(allowAddress));
  const way = [tls?.key, socketPath, localAddress, proxy?.label, proxy?.authorization, guard];
  // A dispatcher may add credentials unseen, so what came through it is for its client alone.
  return [way.some(Boolean) ? way : [], settings.hasDispatcher ? idOf(client) : ''];
}
