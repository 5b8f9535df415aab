import { join } from 'node:path';
import { ROOT, startNode } from './child.js';

export const MAIN = join(ROOT, 'dist/cli/main.js');
export const start = (args, options?) => startNode([MAIN, ...args], options);
export const linesOf = (text) => text.split('\n').filter(Boolean);

export function run(args, { input = '', ...options } = {}) {
  const { child, ended } = start(args, options);
  child.stdin.end(input);
  return ended;
}

/** Makes the command believe that it writes to a terminal. */
export function runOnTerminal(args, env = {}) {
  const pretend = 'data:text/javascript,process.stdout.isTTY = process.stderr.isTTY = true';
  return startNode(['--import', pretend, MAIN, ...args], { env: { TERM: 'xterm', NO_COLOR: '', ...env } })
    .ended;
}

/** The objects that `--json` prints, in the list's order. */
export async function reportsOf(args, options?) {
  const { stdout } = await run(['--json', ...args], options);
  return linesOf(stdout)
    .map((line) => JSON.parse(line))
    .toSorted((a, b) => a.line - b.line);
}
