import { receive } from '../../src/kernel/chain/reception.js';
import { addFeatures, Client } from '../../src/kernel/client.js';
import { Failure } from '../../src/kernel/errors.js';
import { ReceivedResponse } from '../../src/kernel/messages/response.js';
import { NODE_FEATURES, nodeParts } from '../../src/node/parts.js';

class VirtualClient extends Client {}
addFeatures(VirtualClient, NODE_FEATURES);

const nothing = () => {};

/**
 * The whole client on a virtual clock, with a function in place of the network.
 * `server(request, reply)` calls `reply(status, headers, body)` later, or `reply(code)` to fail the connection.
 */
export function virtualClient(options, clock, server) {
  const open = (request, reception) => {
    let over = false;
    const reply = (status, headers = {}, body = '') => {
      if (over) return;
      if (typeof status === 'string') return reception.onFailure(new Failure(status, 'simulated'));
      const response = new ReceivedResponse(status, '', request.href, '1.1', { ...headers });
      reception.onHead(response, body.length, clock.now());
      if (body) reception.onData(Buffer.from(body));
      reception.onEnd();
    };
    return {
      wasSent: true,
      start() {
        reception.onSending(clock.now(), true);
        reception.onSent(clock.now());
        server(request, reply);
      },
      abort: () => (over = true),
      pause: nothing,
      addHeadTo: nothing,
      addTo: nothing,
    };
  };
  const send = (request, call) => receive(request, call, (reception) => open(request, reception));
  return new VirtualClient({ ...nodeParts(options), clock, transport: { send } });
}
