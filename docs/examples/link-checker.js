// Checks links without reading their bodies, and reports each chain of redirects.
import { MultiClient } from 'multiclient';
import { listen } from './demo-server.js';

const site = await listen();
const client = new MultiClient({ baseUrl: site.url, maxConcurrencyPerHost: 4, timeout: 5000 });

const links = ['/item/1', '/moved/2', '/missing', '/broken'];
for await (const { request, response, error } of client.each(links, { responseBody: 'skip' })) {
  const chain = error ? [] : [...response.history, response];
  const steps = chain.map(({ status, url }) => `${status} ${new URL(url).pathname}`);
  console.log(error ? `${error.code} ${String(request.url)}` : steps.join(' -> '));
}

site.close();
