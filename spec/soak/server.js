// A server that misbehaves at seeded random, over HTTP/1.1 and HTTP/2. Its parent sends it ports and a seed.
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import zlib from 'node:zlib';
import { seededRandom } from '../support/random.js';
import { contentOf, hashOf } from './content.js';

const [{ seed, origins, identity }] = await once(process, 'message');
const random = seededRandom(`server ${seed}`);
const brotli = (bytes) =>
  zlib.brotliCompressSync(bytes, { params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 0 } });
const half = (bytes) => bytes.subarray(0, bytes.length >> 1);

const reset = (request) =>
  request.stream
    ? setImmediate(() => request.stream.destroy(new Error('reset')))
    : request.socket.resetAndDestroy();

function encoded(name, encode, mangle = (bytes) => bytes) {
  return (_request, response, body) =>
    response.writeHead(200, { 'content-encoding': name }).end(mangle(encode(body)));
}

function cutOff(withLength, cut) {
  return (request, response, body) => {
    if (body.length < 2) return reset(request);
    response.writeHead(200, { etag: '"1"', ...(withLength && { 'content-length': body.length }) });
    response.write(half(body), () => cut(request));
  };
}

function whole(request, response, body) {
  const from = Number(/^bytes=(\d+)-$/.exec(request.headers.range)?.[1] ?? 0);
  const range = from > 0 && { 'content-range': `bytes ${from}-${body.length - 1}/${body.length}` };
  response.writeHead(range ? 206 : 200, { etag: '"1"', 'content-length': body.length - from, ...range });
  response.end(body.subarray(from));
}

/** Chances in 1,000. The rest are answered whole. */
const BEHAVIOURS = [
  [4, reset],
  [1, () => {}],
  [1, cutOff(true, () => {})],
  [3, cutOff(true, (request) => (request.stream ? reset(request) : request.socket.end()))],
  [3, cutOff(false, reset)],
  [
    0.1,
    (request) => (request.stream ? setImmediate(() => request.stream.session?.destroy()) : reset(request)),
  ],
  [0.5, (request, response, body) => (request.stream?.session.close(), whole(request, response, body))],
  [10, (...exchange) => setTimeout(whole, 40 * random(), ...exchange)],
  [5, (request, response, body) => (response.writeContinue(), whole(request, response, body))],
  [
    40,
    (request, response) =>
      response
        .writeHead(307, { location: origins[Math.floor(random() * origins.length)] + request.url })
        .end('moved'),
  ],
  [
    10,
    (_request, response) => response.writeHead(429, { 'retry-after': random() < 0.002 ? '1' : '0' }).end(),
  ],
  [10, (_request, response) => response.writeHead(503).end('busy')],
  [30, encoded('gzip', zlib.gzipSync)],
  [10, encoded('deflate', zlib.deflateRawSync)],
  [10, encoded('br', brotli)],
  [3, encoded('gzip', zlib.gzipSync, half)],
];

function handle(request, response) {
  const body = contentOf(Number(request.url.slice(1)));
  const chunks = [];
  request.on('error', () => {}).on('data', (chunk) => chunks.push(chunk));
  request.on('end', () => {
    if (request.aborted || request.stream?.closed) return;
    if (request.method === 'PUT') response.setHeader('uploaded', hashOf(Buffer.concat(chunks)));
    let roll = random() * 1000;
    const [, behave] = BEHAVIOURS.find(([chance]) => (roll -= chance) < 0) ?? [0, whole];
    behave(request, response, body);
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
process.on('disconnect', () => process.exit());
process.send('listening');
