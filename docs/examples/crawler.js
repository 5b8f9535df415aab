// A polite crawler: it names itself, obeys robots.txt and Retry-After, and keeps to a rate for each host.
import { MultiClient } from 'multiclient';
import { listen } from './demo-server.js';

const site = await listen();
const client = new MultiClient({
  maxConcurrencyPerHost: 2,
  rateLimitPerHost: { requests: 5, interval: 100 },
  retry: 2,
  timeout: 10_000,
  maxResponseSize: 5_000_000,
  headers: { 'user-agent': 'example-crawler/1.0' },
});

// Regular expressions do for the demo site. Real ones need a robots.txt parser and an HTML parser.
const robots = await client.get(`${site.url}/robots.txt`);
const forbidden = Array.from(robots.response.text().matchAll(/^Disallow: (\S+)/gm), ([, path = '']) => path);

/** @type {import('multiclient').PullQueue<{ depth: number }>} */
const queue = client.queue();
const known = new Set();

/** @param {URL} url @param {number} depth */
function visit(url, depth) {
  if (known.has(url.href) || url.origin !== site.url) return;
  if (forbidden.some((path) => url.pathname.startsWith(path))) return;
  known.add(url.href);
  queue.add(url, { context: { depth }, priority: -depth });
}

visit(new URL('/page/1', site.url), 0);
for await (const { request, response, error } of queue) {
  console.log(error ? error.code : response.status, new URL(request.url).pathname);
  if (error || !response.ok) continue;
  for (const [, link = ''] of response.text().matchAll(/href="([^"#]+)/g)) {
    if (URL.canParse(link, response.url)) visit(new URL(link, response.url), request.context.depth + 1);
  }
}

await client.close();
site.close();
