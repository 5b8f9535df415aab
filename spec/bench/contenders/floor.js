// The least that Node.js itself can do for a workload: no queue, no stats and no checks.
import { connect as connectHttp2 } from 'node:http2';
import { connect, createSecureContext } from 'node:tls';
import { inLoops } from './load.js';

export function http2(job) {
  const { origin } = new URL(job.url);
  return () => {
    const session = connectHttp2(origin, { ca: job.ca });
    const fetchOne = (url) =>
      new Promise((resolve, reject) => {
        let size = 0;
        session
          .request({ ':path': url.slice(origin.length) })
          .on('data', (chunk) => (size += chunk.length))
          .on('end', () => resolve(size))
          .on('error', reject);
      });
    return inLoops(job, fetchOne);
  };
}

/** It parses nothing, and only sees that the last chunk came. */
export function tls(job) {
  const { origin, host, hostname, port } = new URL(job.url);
  const secureContext = createSecureContext({ ca: job.ca });
  const fetchOne = (url) =>
    new Promise((resolve, reject) => {
      let tail = '';
      connect({ host: hostname, port, secureContext })
        .on('data', (chunk) => (tail = (tail + chunk.latin1Slice(Math.max(chunk.length - 5, 0))).slice(-5)))
        .on('end', () => (tail === '0\r\n\r\n' ? resolve(job.size) : reject(new Error('cut off'))))
        .on('error', reject)
        .write(`GET ${url.slice(origin.length)} HTTP/1.1\r\nhost: ${host}\r\n\r\n`);
    });
  return () => inLoops(job, fetchOne);
}
