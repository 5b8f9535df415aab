// The ways to run a contender. Each gives a function from a job to its figures, measured in a new process.
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';

const here = import.meta.dirname;
const run = (command, args) => promisify(execFile)(command, args, { timeout: 600_000, maxBuffer: 2 ** 26 });

export function node(module, name, changes = {}) {
  return async (shared) => {
    const job = { ...shared, ...changes };
    const args = ['--expose-gc', join(here, 'measure.js'), module, name, JSON.stringify(job)];
    return { requests: job.requests, ...JSON.parse((await run(process.execPath, args)).stdout) };
  };
}

export async function libcurl({ url, requests, concurrency }) {
  const { stdout } = await run('perl', [join(here, 'contenders/libcurl.pl'), url, requests, concurrency]);
  return { requests, ...JSON.parse(stdout) };
}

async function timed(script, args) {
  const { stdout, stderr } = await run('bash', [
    '-c',
    `TIMEFORMAT='%R %U %S'; time ${script}`,
    'bash',
    ...args,
  ]);
  const [seconds, user, system] = stderr.trim().split(/\s+/).slice(-3).map(Number);
  return { stdout, seconds, cpu: (user + system) * 1e6 };
}

export async function curl({ url, requests, concurrency }) {
  const script =
    'curl -s --no-progress-meter --noproxy "*" -m 30 --parallel --parallel-max "$1" "$2" | wc -c';
  const { stdout, ...figures } = await timed(script, [concurrency, `${url}?[1-${requests}]`]);
  return { requests, bytes: Number(stdout), ...figures };
}

/** wrk runs for a time, not a count, and does not count body bytes apart from headers. */
export async function wrk({ url, concurrency }) {
  const { stdout, cpu } = await timed('wrk -t1 -d3s -c"$1" "$2"', [concurrency, url]);
  if (/Non-2xx|Socket errors/.test(stdout)) throw new Error(`wrk saw errors: ${stdout}`);
  const requests = Number(/(\d+) requests in/.exec(stdout)[1]);
  return {
    requests,
    cpu,
    seconds: requests / Number(/Requests\/sec:\s*([\d.]+)/.exec(stdout)[1]),
    unchecked: true,
  };
}
