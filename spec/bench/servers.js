import { once } from 'node:events';
import { truncateSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { ca } from '../support/certificates.js';
import { freePorts, startNginx } from '../support/programs.js';
import { seededRandom } from '../support/random.js';
import { hostAddress } from './contenders/load.js';

export const SMALL = 1024;
export const TEXT = 16 * 1024;
export const HUGE = 2 * 1024 ** 3;
export const HOSTS = 1000;

/** nginx for all that it can do, and a Node.js server for stalling and for counting an upload. */
export async function startServers() {
  const [port, tlsPort, h2Port] = await freePorts(3);
  const random = seededRandom(1);
  const rows = Array.from({ length: 600 }, (_, id) => ({ id, name: `item ${id}`, price: random() }));
  const small = 'x'.repeat(SMALL);
  const addresses = ['127.0.0.1', ...Array.from({ length: HOSTS }, (_, index) => hostAddress(index))];
  const nginx = await startNginx(
    port,
    `keepalive_requests 100000000; open_file_cache max=16; sendfile_max_chunk 0;
     server {
       ${addresses.map((address) => `listen ${address}:${port} backlog=4096;`).join(' ')}
       listen 127.0.0.1:${tlsPort} ssl; listen 127.0.0.1:${h2Port} ssl http2;
       location /small { sendfile off; }
       location /text { gzip_static on; sendfile off; }
       location /post { return 200 '${small}'; }
     }`,
    { small, huge: '', 'text.gz': gzipSync(JSON.stringify(rows).slice(0, TEXT)) },
  );
  const hugeFile = join(nginx.folder, 'huge');
  truncateSync(hugeFile, HUGE);

  const helper = createServer((request, response) => {
    let bytes = 0;
    if (request.url.startsWith('/uneven')) setTimeout(() => response.end(small), random() < 0.02 ? 200 : 2);
    if (request.url.startsWith('/count')) {
      request.on('data', (chunk) => (bytes += chunk.length)).on('end', () => response.end(String(bytes)));
    }
  });
  await once(helper.listen(0, '127.0.0.1'), 'listening');

  return {
    ca,
    hugeFile,
    http: `http://127.0.0.1:${port}`,
    https: `https://127.0.0.1:${tlsPort}`,
    h2: `https://127.0.0.1:${h2Port}`,
    helper: `http://127.0.0.1:${helper.address().port}`,
    stop() {
      helper.close().closeAllConnections();
      return nginx.stop();
    },
  };
}
