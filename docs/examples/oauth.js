// An OAuth client that pages through a list. Its token expires on the way.
import { MultiClient } from 'multiclient';
import { listen } from './demo-server.js';

let [issued, uses] = [0, 0];
const site = await listen(({ url = '', headers }, response) => {
  if (url === '/token') return response.end(JSON.stringify({ access_token: `t${++issued}` }));
  if (headers.authorization !== `Bearer t${issued}` || ++uses === 2) return response.writeHead(401).end();
  const page = Number(url.split('=')[1]);
  if (page < 3) response.setHeader('link', `</items?page=${page + 1}>; rel="next"`);
  response.end(JSON.stringify([`item ${page}`]));
});

const client = new MultiClient({ baseUrl: site.url, failOnStatus: true });
async function bearer() {
  const body = new URLSearchParams({ grant_type: 'client_credentials' });
  /** @type {{ access_token: string }} */
  const token = await client.post('/token', { body, auth: { username: 'id', password: 'secret' } }).json();
  return token.access_token;
}

const api = client.extend({ auth: { bearer }, sameOrigin: true });
for await (const { response } of api.pages('/items?page=1'))
  console.log(.../** @type {string[]} */ (response.json()));

console.log(issued, 'tokens');
site.close();
