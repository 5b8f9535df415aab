// Three services, each with its own address and credentials, under one shared limit.
import { MultiClient } from 'multiclient';
import { listen } from './demo-server.js';

const start = () =>
  listen(({ url, headers }, response) =>
    response.end(`${url} as ${String(headers.authorization ?? headers['x-key'])}`),
  );
const sites = { users: await start(), orders: await start(), stock: await start() };

const client = new MultiClient({ maxConcurrency: 20, timeout: 2000, failOnStatus: true });
const users = client.extend({ baseUrl: sites.users.url, auth: { bearer: 'token' } });
const orders = client.extend({ baseUrl: sites.orders.url, auth: { username: 'a', password: 'b' }, retry: 2 });
const stock = client.extend({ baseUrl: sites.stock.url, headers: { 'x-key': 'key' }, priority: 1 });

const answers = await Promise.all([
  users.get('/7').text(),
  orders.get('/?user=7').text(),
  stock.get('/all').text(),
]);
for (const answer of answers) console.log(answer);

// A path from a stranger cannot send one service's credentials to another origin.
await users.get(sites.stock.url.replace('http:', '')).catch((error) => console.log(error.code));

for (const site of Object.values(sites)) site.close();
