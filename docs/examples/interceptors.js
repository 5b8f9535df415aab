// A log line for each request, and a fallback to a second origin.
import { MultiClient } from 'multiclient';
import { listen } from './demo-server.js';

const primary = await listen(({ url }, response) =>
  response.writeHead(url === '/up' ? 200 : 503).end('primary'),
);
const mirror = await listen((_request, response) => response.end('mirror'));

/** @type {import('multiclient').Interceptor} */
async function log(request, next) {
  const label = `${request.method} ${new URL(request.url).pathname}`;
  try {
    const response = await next();
    console.log(label, response.status, response.text());
    return response;
  } catch (error) {
    console.log(label, /** @type {import('multiclient').RequestError} */ (error).code);
    throw error;
  }
}

/** @type {import('multiclient').Interceptor} */
async function fallBack(request, next) {
  const response = await next().catch(() => undefined);
  if (response && response.status < 500) return response;
  return next({ ...request, url: request.url.replace(primary.url, mirror.url) });
}

const client = new MultiClient({ baseUrl: primary.url, interceptors: [log, fallBack] });
await client.all(['/up', '/down']);
primary.close();
mirror.close();
