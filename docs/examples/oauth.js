// An OAuth client that pages through a list. Its token expires on the way.
import { MultiClient } from 'multiclient';
import { listen } from './demo-server.js';

let [issued, uses] = [0, 0];
const site = await listen(({ url = '', headers }, response) => {
  if (url === '/token') return response.end(JSON.stringify({ access_token: `t${++issued}` }));
  if (headers.authorization !== `Bearer t${issued}` || ++uses === 2) return response.writeHead(401).end();
  const page = Number(url.split('=')[1]);
  response.end(JSON.stringify({ items: [`item ${page}`], next: page < 3 && `/items?page=${page + 1}` }));
});

const client = new MultiClient({ baseUrl: site.url, failOnStatus: true });
async function bearer() {
  const body = new URLSearchParams({ grant_type: 'client_credentials' });
  const { response } = await client.request('/token', { body, auth: { username: 'id', password: 'secret' } });
  return /** @type {{ access_token: string }} */ (response.json()).access_token;
}

const queue = client.extend({ auth: { bearer }, sameOrigin: true }).queue();
queue.add('/items?page=1');
for await (const { response, error } of queue) {
  if (error) throw error;
  const { items, next } = /** @type {{ items: string[], next: string | false }} */ (response.json());
  console.log(...items);
  if (next) queue.add(next);
}

console.log(issued, 'tokens');
site.close();
