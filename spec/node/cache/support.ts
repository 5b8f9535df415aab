import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { tempFolder } from '../../support/child.js';
import { afterTest } from '../../support/hooks.js';
import { serve } from '../../support/servers.js';

/** Returns a function that moves the time of day on by so many seconds, for this test. */
export function movableDate() {
  const real = Date.now;
  let offset = 0;
  Date.now = () => real() + offset;
  afterTest(() => (Date.now = real));
  return (seconds) => void (offset += 1000 * seconds);
}

/** Answers with these headers and the number of the request, or with 304 if its ETag matches. `site.fault` takes over. */
export async function serveCounted(headers, status = 200) {
  let count = 0;
  const site = await serve((request, response) => {
    count++;
    response.setHeader('date', new Date(Date.now()).toUTCString());
    if (site.fault) return site.fault(request, response);
    if (headers.etag && request.headers['if-none-match'] === headers.etag)
      return response.writeHead(304, headers).end();
    response.writeHead(status, headers).end(String(count));
  });
  return site;
}

/** The source and text of a response. */
export async function seen(handle) {
  const { response } = await handle;
  return `${response.source} ${response.text()}`;
}

export const FRESH = { 'cache-control': 'max-age=60' };

/** Each way to read a URL's bytes. */
export const FACES = {
  request: async (client, url) => (await client.request(url)).response.body,
  stream: async (client, url) => buffer((await client.stream(url)).body),
  fetch: async (client, url) => Buffer.from(await (await client.fetch(url)).arrayBuffer()),
  async sink(client, url) {
    const sink = new PassThrough();
    return (await Promise.all([buffer(sink), client.request(url, { sink })]))[0];
  },
  async saveTo(client, url) {
    const folder = tempFolder();
    await client.request(url, { saveTo: join(folder, 'a'), resume: true });
    return readFileSync(join(folder, 'a'));
  },
};

/** A store whose every call takes `delay` milliseconds, half before it acts and half after. `delay` may be a function. */
export function slowStore(delay, held = new Map()) {
  const half = () => sleep((typeof delay === 'function' ? delay() : delay) / 2);
  const slow = (method) => async (key, value) => {
    await half();
    const result = held[method](key, value);
    await half();
    return result;
  };
  return { get: slow('get'), set: slow('set'), delete: slow('delete') };
}
