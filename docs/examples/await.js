// Awaiting one request, a batch, and a failure.
import { MultiClient, RequestError } from 'multiclient';
import { listen } from './demo-server.js';

const site = await listen();
const client = new MultiClient({ baseUrl: site.url, timeout: 5000, failOnStatus: true });

const { response, stats } = await client.get('/moved/1');
console.log(response.json(), `after ${stats.redirects} redirect`);

const results = await client.all(['/item/2?delay=20', '/item/3']);
console.log(results.map((result) => result.response.text()).join(' '));

try {
  await client.get('/missing').json();
} catch (error) {
  if (!(error instanceof RequestError)) throw error;
  console.log(error.code, error.status);
}

await client.close();
site.close();
