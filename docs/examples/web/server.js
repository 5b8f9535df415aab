// The demo's server, which is slow on purpose. It takes a port, by default 8080.
import { readFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';

const WORDS =
  'badger beaver bison cobra condor coyote falcon gecko heron koala lemur lynx moose ocelot orca osprey otter owl'.split(
    ' ',
  );
const FILES = new Map([
  ['/', new URL('index.html', import.meta.url)],
  ['/app.js', new URL('app.js', import.meta.url)],
  ['/multiclient.js', new URL(import.meta.resolve('multiclient/lite'))],
  [
    '/eventemitter3.js',
    new URL('dist/eventemitter3.esm.js', import.meta.resolve('eventemitter3/package.json')),
  ],
]);
const UPLOAD_BYTES_PER_MS = 4000;

/** @param {number} number */
const pictureOf = (number) => `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 4 3">
  <path d="M0 0h4v3H0z" fill="hsl(${number * 37} 60% 80%)"/>
  <circle cx="${0.6 + (number % 5) * 0.7}" cy="0.8" r="0.35" fill="#fff"/>
  <path d="M0 3l1.2-1.5 .9 .9 .8-1.1L4 3z" fill="hsl(${number * 37} 45% 35%)"/></svg>`;

/** @param {import('node:http').IncomingMessage} request @param {import('node:http').ServerResponse} response */
async function answer(request, response) {
  const { pathname, searchParams } = new URL(String(request.url), 'http://demo.test');
  const file = FILES.get(pathname);
  response.setHeader('cache-control', 'no-store');
  if (file) {
    const type = pathname === '/' ? 'text/html' : 'text/javascript';
    response.setHeader('content-type', `${type}; charset=utf-8`).end(await readFile(file));
  } else if (pathname === '/search') {
    const query = searchParams.get('q')?.toLowerCase() ?? '';
    await sleep(500);
    if (query.includes('!')) response.writeHead(500).end();
    else response.end(JSON.stringify(WORDS.filter((word) => word.includes(query))));
  } else if (pathname === '/picture') {
    const number = Number(searchParams.get('number'));
    await sleep(700);
    if (number % 20 === 3 && !searchParams.has('again')) response.writeHead(503).end();
    else response.setHeader('content-type', 'image/svg+xml').end(pictureOf(number));
  } else if (pathname === '/upload') {
    for await (const chunk of request) await sleep(chunk.length / UPLOAD_BYTES_PER_MS);
    response.end();
  } else response.writeHead(404).end();
}

const port = Number(process.argv[2] ?? 8080);
createServer((request, response) => void answer(request, response).catch(() => response.destroy())).listen(
  port,
  '127.0.0.1',
  () => console.log(`Open http://127.0.0.1:${port}`),
);
