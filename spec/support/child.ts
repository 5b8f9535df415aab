import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterTest, needsBuild } from './hooks.js';

export const ROOT = join(import.meta.dirname, '../..');

/** Starts Node.js in the project's root, where `multiclient` names the built package. */
export function startNode(args, { env = {}, cwd = ROOT } = {}) {
  needsBuild();
  const child = spawn(process.execPath, args, { cwd, env: { ...process.env, ...env } });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'])
    child[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
  child.stdin.on('error', () => {});
  afterTest(() => child.kill('SIGKILL'));
  return { child, output, ended: once(child, 'close').then(([code]) => ({ code, ...output })) };
}

/** Runs a module until its process exits by itself. `MultiClient` is in scope. */
export function runScript(source, env = {}, preload = '') {
  const script = `import { MultiClient } from 'multiclient';\n${source}`;
  const first = preload ? ['--import', `data:text/javascript,${encodeURIComponent(preload)}`] : [];
  return startNode([...first, '--input-type=module', '-e', script], { env }).ended;
}

export function tempFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'multiclient-'));
  afterTest(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}
