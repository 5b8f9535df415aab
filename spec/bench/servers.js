import { once } from 'node:events';
import { truncateSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { ca } from '../support/certificates.js';
import { freePorts, startNginx } from '../support/programs.js';
import { seededRandom } from '../support/random.js';

export const SMALL = 1024;
export const API = 4096;
export const PAGE = 250_000;
export const HUGE = 2 * 1024 ** 3;

/** What is posted, and what comes back. */
export const NOTE = JSON.stringify({
  id: 7,
  tags: ['a', 'b'],
  lines: Array.from({ length: 20 }, (_, line) => ({ line, text: 'some words of a note' })),
});

/** With those that nginx adds, a response has a dozen. */
const HEADERS = Object.entries({
  'Cache-Control': 'private, max-age=0, must-revalidate',
  Vary: 'Accept-Encoding, Origin',
  'X-Request-Id': '$request_id',
  'Strict-Transport-Security': 'max-age=31536000; includeSubDomains',
  'X-Content-Type-Options': 'nosniff',
  'Content-Security-Policy': "default-src 'none'; frame-ancestors 'none'",
  'Access-Control-Allow-Origin': '*',
})
  .map(([name, value]) => `add_header ${name} "${value}";`)
  .join(' ');

/** Markup around words of uneven frequency, which packs about as well as real pages do. */
function pageOf(random) {
  const pick = (count) => Math.floor(count * random() ** 4);
  const letters = (length) => Array.from({ length }, () => 'etaoinshrdlucmfwypvbgk'[pick(22)]).join('');
  const words = Array.from({ length: 3000 }, () => letters(3 + pick(9)));
  const text = (length) => Array.from({ length }, () => words[pick(words.length)]).join(' ');
  const item = (id) =>
    `<li class="result result--compact" data-id="${id}"><a class="result__link" href="/items/${id}">${text(3)}</a><p class="result__summary">${text(14)}</p></li>\n`;
  return Array.from({ length: 2000 }, (_, id) => item(id))
    .join('')
    .slice(0, PAGE);
}

/** nginx for all that it can do, and a Node.js server for stalling. */
export async function startServers() {
  const [port, tlsPort, h2Port, crawlPort] = await freePorts(4);
  const random = seededRandom(1);
  const rows = Array.from({ length: 200 }, (_, id) => ({ id, name: `item ${id}`, price: random() }));
  const small = 'x'.repeat(SMALL);
  // The filter for server-side includes changes nothing here, but makes nginx send chunks.
  const real = `sendfile off; ssi on; ssi_types *;
    location /api { ${HEADERS} }
    location /notes { ${HEADERS} default_type application/json; return 200 '${NOTE}'; }
    location /page { ${HEADERS} add_header Content-Encoding gzip; }`;
  const nginx = await startNginx(
    port,
    `keepalive_requests 100000000; open_file_cache max=16; sendfile_max_chunk 0; ssl_ecdh_curve X25519;
     server { listen 127.0.0.1:${port} backlog=4096; location /small { sendfile off; } }
     server { listen 127.0.0.1:${tlsPort} ssl; listen 127.0.0.1:${h2Port} ssl http2; ${real} }
     server { listen 127.0.0.1:${crawlPort} ssl; keepalive_timeout 0; ssl_session_tickets off; ${real} }`,
    { small, huge: '', api: JSON.stringify(rows).slice(0, API), page: gzipSync(pageOf(random)) },
  );
  truncateSync(join(nginx.folder, 'huge'), HUGE);

  const helper = createServer((request, response) => {
    if (request.url.startsWith('/uneven')) setTimeout(() => response.end(small), random() < 0.02 ? 200 : 2);
  });
  await once(helper.listen(0, '127.0.0.1'), 'listening');

  return {
    trust: { ca, caFile: join(nginx.folder, 'ca.pem') },
    http: `http://127.0.0.1:${port}`,
    https: `https://127.0.0.1:${tlsPort}`,
    h2: `https://127.0.0.1:${h2Port}`,
    crawl: `https://127.0.0.1:${crawlPort}`,
    helper: `http://127.0.0.1:${helper.address().port}`,
    stop() {
      helper.close().closeAllConnections();
      return nginx.stop();
    },
  };
}
