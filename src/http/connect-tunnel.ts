import { maxHeaderSize } from 'node:http';
import type { Socket } from 'node:net';
import { ignore } from '../model/errors.js';
import type { ProxyServer } from '../model/proxy.js';
import { authorityOf, type Endpoint } from '../model/url.js';
import { proxyRefusal } from '../network/faults.js';
import { HeadFilter } from './head-filter.js';
import { intercept } from './intercept.js';
import { clientOn } from './undici-client.js';

/** Asks an HTTP proxy, on a socket to it, for a tunnel. Afterwards the socket leads to `target`. */
export function httpTunnel(socket: Socket, proxy: ProxyServer, target: Endpoint): Promise<void> {
  return new Promise((resolve, reject) => {
    const path = authorityOf(target);
    const headers = { host: path, 'proxy-authorization': proxy.authorization };
    const heads = new HeadFilter(maxHeaderSize);
    const restore = intercept(socket, (chunk, pass) => {
      const bytes = chunk && heads.filter(chunk);
      if (bytes !== undefined) pass(bytes);
    });
    heads.expect();
    clientOn(socket, proxy.label, {}).dispatch(
      { method: 'CONNECT', path, headers, reset: false },
      {
        onRequestStart: ignore,
        onRequestUpgrade(_controller, status) {
          restore();
          if (status >= 200 && status < 300) resolve();
          else reject(proxyRefusal(proxy, status));
        },
        onResponseError: (_controller, error) => reject(error),
      },
    );
  });
}
