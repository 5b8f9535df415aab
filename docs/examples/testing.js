// Two ways to test code that takes a client: undici's MockAgent, and msw handlers.
import { http, HttpResponse } from 'msw';
import { setupServer } from 'msw/node';
import { MultiClient } from 'multiclient';
import { sendThrough } from 'multiclient/testing';
import { MockAgent } from 'undici';

/** The code under test. @param {MultiClient} client */
async function userName(client) {
  /** @type {{ name: string }} */
  const user = await client.get('/user').json();
  return user.name;
}

const dispatcher = new MockAgent();
dispatcher.disableNetConnect();
dispatcher.get('http://127.0.0.1:8080').intercept({ path: '/user' }).reply(200, { name: 'from MockAgent' });
console.log(await userName(new MultiClient({ baseUrl: 'http://127.0.0.1:8080', dispatcher })));

const server = setupServer(
  http.get('http://127.0.0.1:8080/user', () => HttpResponse.json({ name: 'from msw' })),
  http.all('*', () => HttpResponse.error()), // No other request reaches the network.
);
server.listen();
const undo = sendThrough();
console.log(await userName(new MultiClient({ baseUrl: 'http://127.0.0.1:8080' })));
undo();
server.close();
