import { maxHeaderSize } from '../../primitives/builtins.js';
import type { Socket } from 'node:net';
import { ignore } from '../../../kernel/errors.js';
import { isSuccess } from '../../../kernel/messages/response.js';
import { authorityOf, type Endpoint } from '../../network/endpoint.js';
import { proxyRefusal } from '../../network/faults.js';
import type { ProxyServer } from '../../network/proxy.js';
import { filterSocket } from './filter-socket.js';
import { ResponseRepair } from './response-repair.js';
import { clientOn } from './undici-client.js';

/** Asks an HTTP proxy, on a socket to it, for a tunnel. Afterwards the socket leads to `target`. */
export function httpTunnel(socket: Socket, proxy: ProxyServer, target: Endpoint): Promise<void> {
  return new Promise((resolve, reject) => {
    const path = authorityOf(target);
    const headers = { host: path, 'proxy-authorization': proxy.authorization };
    const repair = new ResponseRepair(maxHeaderSize);
    const restore = filterSocket(socket, (chunk, pass) =>
      chunk ? repair.filter(chunk).forEach(pass) : pass(null),
    );
    repair.expect('CONNECT');
    clientOn(socket, proxy.label, {}).dispatch(
      { method: 'CONNECT', path, headers, reset: false },
      {
        onRequestStart: ignore,
        onRequestUpgrade(_controller, status) {
          restore();
          if (isSuccess(status)) resolve();
          else reject(proxyRefusal(proxy, status));
        },
        onResponseError: (_controller, error) => reject(error),
      },
    );
  });
}
