// `npm start` shows the command on the demo site. `npm start -- ARGS` runs it with your arguments.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { listen } from './demo-server.js';

const command = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

/** @param {string[]} args */
async function multiclient(args) {
  // npm runs scripts in the package's folder, but paths are meant from where it was called.
  const child = spawn(process.execPath, [command, ...args], { stdio: 'inherit', cwd: process.env.INIT_CWD });
  const [status] = await once(child, 'close');
  return status ?? 1;
}

// The command gets Ctrl-C too, and needs a moment to tidy up.
process.on('SIGINT', () => {});

if (process.argv.length > 2) process.exit(await multiclient(process.argv.slice(2)));

const site = await listen();
/** @type {Record<number, string>} */
const odd = { 7: 'moved', 19: 'missing', 31: 'large', 43: 'broken', 55: 'never' };
const urls = Array.from(
  { length: 300 },
  (_, n) => `${site.url}/${odd[n % 60] ?? 'item'}/${n}?delay=${(n * 37) % 120}`,
);
const few = urls.filter((_, n) => n % 6 === 1).slice(0, 10);

console.log(
  '$ multiclient -c 20 --timeout 400ms URL...   (300 URLs: some slow, missing, broken or silent)\n',
);
let status = await multiclient(['-x', '', '-c', '20', '--timeout', '400ms', ...urls]);
if (status < 2) {
  console.log('\n$ multiclient -c 4 --timeout 400ms --waterfall URL...\n');
  status = await multiclient(['-x', '', '-c', '4', '--timeout', '400ms', '--waterfall', ...few]);
}
site.close();
// Status 1 is expected here, since some of the URLs fail on purpose.
process.exitCode = status === 1 ? 0 : status;
