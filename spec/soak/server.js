// A server that misbehaves at seeded random, over HTTP/1.1 and HTTP/2. Its parent sends it ports and a
// seed, and later asks what it saw go wrong.
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import zlib from 'node:zlib';
import { seededRandom } from '../support/random.js';
import { contentOf, hashOf, newHash } from './content.js';

const [{ seed, origins, identity }] = await once(process, 'message');
const random = seededRandom(`server ${seed}`);
const brotli = (bytes) =>
  zlib.brotliCompressSync(bytes, { params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 0 } });
const pick = (items) => items[Math.floor(random() * items.length)];
/** Connections that had a sloppy response, and so must get no other request. */
const spoilt = new WeakSet();
let reusedSpoilt = 0;
/** Uploads that were answered early and have not arrived whole, each with its HTTP/2 session and its story. */
const unfinishedUploads = new Map();
const half = (bytes) => bytes.subarray(0, bytes.length >> 1);

const reset = (request) =>
  request.stream
    ? setImmediate(() => request.stream.destroy(new Error('reset')))
    : request.socket.resetAndDestroy();

const hangUp = (request) => (request.stream ? reset(request) : request.socket.end());

/** Takes down a whole connection. No client can tell which of the uploads that it had sent were still unread. */
function dropConnection(request) {
  const session = request.stream?.session;
  if (!session) return reset(request);
  setImmediate(() => {
    for (const [key, upload] of unfinishedUploads)
      if (upload.session === session) unfinishedUploads.delete(key);
    session.destroy();
  });
}

function encoded(name, encode, mangle = (bytes) => bytes) {
  return (_request, response, body) =>
    response.writeHead(200, { 'content-encoding': name }).end(mangle(encode(body)));
}

function cutOff(withLength, cut) {
  return (request, response, body) => {
    if (body.length < 2) return reset(request);
    response.writeHead(200, withLength ? { 'content-length': body.length } : {});
    response.write(half(body), () => cut(request));
  };
}

function whole(request, response, body) {
  const honoursRange = request.headers['if-range'] === response.getHeader('etag') || random() < 0.5;
  const from = Number((honoursRange && /^bytes=(\d+)-$/.exec(request.headers.range)?.[1]) || 0);
  const range = from > 0 && { 'content-range': `bytes ${from}-${body.length - 1}/${body.length}` };
  response.writeHead(range ? 206 : 200, { 'content-length': body.length - from, ...range });
  response.end(body.subarray(from));
}

/** Framing that curl forgives, written past Node.js's own. */
function sloppy(mangle) {
  return (request, response, body) => {
    if (request.stream || body.length < 4) return whole(request, response, body);
    const fields = Object.entries(response.getHeaders()).map(([name, value]) => `${name}: ${value}\n`);
    const text = body.toString('latin1');
    const framed = pick([
      `transfer-encoding: identity\ncontent-length: ${text.length}\n\n${text}`,
      `transfer-encoding: chunked\n\n${text.length.toString(16)} \n${text}\n0\n\n`,
    ]);
    const { socket } = request;
    spoilt.add(socket);
    mangle(socket, Buffer.from(`http/1.1 200OK\n${fields.join('')}${framed}`, 'latin1'));
  };
}

const CACHE_CONTROLS = [
  'max-age=1',
  'max-age=0, stale-while-revalidate=1',
  'max-age=0, stale-if-error=1',
  'no-store',
];

/** Chances in 1,000. The rest are answered whole. */
const BEHAVIOURS = [
  [4, reset],
  [1, () => {}],
  [1, cutOff(true, () => {})],
  [3, cutOff(true, hangUp)],
  [3, cutOff(false, reset)],
  [0.1, dropConnection],
  [0.5, (request, response, body) => (request.stream?.session.close(), whole(request, response, body))],
  [10, (...exchange) => setTimeout(whole, 40 * random(), ...exchange)],
  [5, (request, response, body) => (response.writeContinue(), whole(request, response, body))],
  [
    40,
    (request, response) =>
      response
        .writeHead(307, { location: pick(origins) + request.url, 'cache-control': 'no-store' })
        .end('moved'),
  ],
  [
    10,
    (_request, response) => response.writeHead(429, { 'retry-after': random() < 0.002 ? '1' : '0' }).end(),
  ],
  [1, (_request, response) => response.writeHead(401).end()],
  [10, (_request, response) => response.writeHead(503).end('busy')],
  [30, encoded('gzip', zlib.gzipSync)],
  [10, encoded('deflate', zlib.deflateRawSync)],
  [10, encoded('br', brotli)],
  [3, encoded('gzip', zlib.gzipSync, half)],
  [3, encoded('gzip', zlib.gzipSync, (bytes) => Buffer.concat([bytes, Buffer.from('\n')]))],
  [8, sloppy((socket, bytes) => socket.write(bytes))],
  [2, sloppy((socket, bytes) => socket.end(bytes.subarray(0, -3)))],
];

/** A download changes between attempts: under a new ETag, or behind a redirect to a URL with the same one. */
function serveDownload(request, response, id, { pathname, searchParams }) {
  if (id % 2 === 0 && !searchParams.has('edition')) {
    return response.writeHead(302, { location: `${pathname}?edition=${pick([0, 0, 1])}` }).end();
  }
  const edition = Number(searchParams.get('edition') ?? pick([0, 0, 1]));
  response.setHeader('edition', edition);
  response.setHeader('etag', id % 2 === 0 ? '"0"' : `"${edition}"`);
  (random() < 0.5 ? cutOff(true, hangUp) : whole)(request, response, contentOf(id, edition));
}

/** Answers first and reads afterwards. The upload stays in the report unless it arrives whole. */
function answerEarly(request, response, id) {
  const key = `${id} ${random()}`;
  const hash = newHash();
  const { stream, httpVersion } = request;
  const story = { key, httpVersion, received: 0, length: contentOf(id + 1).length };
  const session = stream?.session;
  unfinishedUploads.set(key, { session, story });
  request.on('data', (chunk) => (hash.update(chunk), (story.received += chunk.length)));
  request.on('close', () =>
    Object.assign(story, {
      closed: true,
      rstCode: stream?.rstCode,
      goaway: session?.closed,
      sessionDestroyed: session?.destroyed,
    }),
  );
  request.on('end', () => hash.digest('hex') === hashOf(contentOf(id + 1)) && unfinishedUploads.delete(key));
  response.setHeader('early', key);
  if (random() < 0.5) response.writeHead(200);
  response.end(contentOf(id));
}

function handle(request, response) {
  const url = new URL(request.url, origins[0]);
  const id = Number(url.pathname.split('/').at(-1));
  const chunks = [];
  request.on('error', () => {});
  if (spoilt.has(request.socket)) reusedSpoilt++;
  if (url.pathname.startsWith('/download')) return serveDownload(request, response, id, url);
  if (url.pathname.startsWith('/cached')) response.setHeader('cache-control', pick(CACHE_CONTROLS));
  if (request.method === 'PUT' && random() < 0.2) return answerEarly(request, response, id);
  request.on('data', (chunk) => chunks.push(chunk));
  request.on('end', () => {
    if (request.aborted || request.stream?.closed) return;
    if (request.method === 'PUT') response.setHeader('uploaded', hashOf(Buffer.concat(chunks)));
    let roll = random() * 1000;
    const [, behave] = BEHAVIOURS.find(([chance]) => (roll -= chance) < 0) ?? [0, whole];
    behave(request, response, contentOf(id));
  });
}

// Node.js takes a client that resets this many streams for an attacker, unless told otherwise.
const lenient = { streamResetBurst: 1e9, streamResetRate: 1e9, maxSessionMemory: 1000 };
for (const { protocol, port } of origins.map((origin) => new URL(origin))) {
  const server =
    protocol === 'http:'
      ? http.createServer(handle)
      : http2.createSecureServer({ ...identity, ...lenient }, handle);
  await once(server.listen(Number(port), '127.0.0.1'), 'listening');
}
process.on('message', () => {
  process.send({
    reusedSpoilt,
    unfinishedUploads: Array.from(unfinishedUploads.values(), ({ story }) => story),
  });
  unfinishedUploads.clear();
});
process.on('disconnect', () => process.exit());
process.send('listening');
