// The ways to run a contender. Each gives a function from a job to its figures, measured in a new process.
import { execFile } from 'node:child_process';
import { devNull } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';

const here = import.meta.dirname;

function run(command, args, variables) {
  // Without the machine's OpenSSL settings, every contender offers X25519 first.
  const env = { PATH: process.env.PATH, OPENSSL_CONF: devNull, DO_NOT_TRACK: '1', ...variables };
  return promisify(execFile)(command, args, { env, timeout: 600_000 });
}

function script(runtime, flags) {
  return (module, name, changes = {}) =>
    async (shared) => {
      const job = { ...shared, ...changes };
      const args = [...flags, join(here, 'measure.js'), module, name, JSON.stringify(job)];
      // A global fetch has no other way to trust the server.
      const { stdout } = await run(
        runtime,
        args,
        ['fetch', 'ky'].includes(job.peer) && { NODE_EXTRA_CA_CERTS: job.caFile },
      );
      return { requests: job.requests, ...JSON.parse(stdout) };
    };
}

export const node = script(process.execPath, ['--expose-gc', ...process.execArgv]);
export const bun = script(join(here, 'node_modules/.bin/bun'), []);

export async function libcurl({ url, requests, concurrency, caFile = '', http2 }) {
  const args = [join(here, 'contenders/libcurl.pl'), url, requests, concurrency, caFile, http2 ? 1 : 0];
  return { requests, ...JSON.parse((await run('perl', args)).stdout) };
}

/** The ceiling. It neither checks certificates nor decodes, and its count of bytes is not compared. */
export async function h2load({ url, requests, concurrency, http2 }) {
  const shape = http2 ? ['-c1', `-m${concurrency}`] : ['--h1', `-c${concurrency}`];
  const { stdout } = await run('h2load', [`-n${requests}`, ...shape, url]);
  if (!stdout.includes(`${requests} succeeded`)) throw new Error(`h2load saw errors: ${stdout}`);
  return { requests, seconds: requests / Number(/([\d.]+) req\/s/.exec(stdout)[1]), unchecked: true };
}
