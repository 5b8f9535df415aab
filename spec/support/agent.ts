import { Agent } from 'undici';
import { ca } from './certificates.js';
import { newClient } from './client.js';
import { afterTest } from './hooks.js';

function through(options, interceptors) {
  const agent = new Agent({ connect: { ca }, ...options });
  afterTest(() => agent.destroy());
  return newClient({ dispatcher: agent.compose(interceptors) });
}

/** A client whose dispatcher is an undici `Agent` with these interceptors. */
export const viaAgent = (...interceptors) => through({}, interceptors);
export const viaOneSocket = (...interceptors) => through({ connections: 1 }, interceptors);
