// Two ways to test code that takes a client: undici's MockAgent, and msw handlers.
import { http, HttpResponse } from 'msw';
import { MultiClient } from 'multiclient';
import { MockAgent } from 'undici';
import { serveHandlers } from './msw-server.js';

/** The code under test. @param {MultiClient} client */
async function userName(client) {
  const { response } = await client.request('/user');
  return /** @type {{ name: string }} */ (response.json()).name;
}

const dispatcher = new MockAgent();
dispatcher.disableNetConnect();
dispatcher.get('https://api.example').intercept({ path: '/user' }).reply(200, { name: 'from MockAgent' });
console.log(await userName(new MultiClient({ baseUrl: 'https://api.example', dispatcher })));

const api = await serveHandlers([http.get('*/user', () => HttpResponse.json({ name: 'from msw' }))]);
console.log(await userName(new MultiClient({ baseUrl: api.url })));
api.close();
