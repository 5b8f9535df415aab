// npm run picture: draws docs/waterfall.svg from what the command prints for a few loopback requests.
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:https';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { serverIdentity } from '../support/certificates.js';
import { writePicture } from './report.js';

/** Each path's status, and the milliseconds before its head and its end. */
const PATHS = {
  '/': [200, 60, 10],
  '/app.js': [200, 30, 90],
  '/style.css': [200, 40, 15],
  '/api/user': [200, 120, 0],
  '/logo.svg': [404, 25, 0],
  '/video.mp4': [200, 30, 170],
  '/api/feed': [200, 80, 30],
  '/font.woff2': [200, 20, 40],
};
const COLOURS = {
  2: '#8c959f',
  31: '#d1493f',
  32: '#1a7f37',
  33: '#bf8700',
  34: '#1668b8',
  35: '#8250df',
  36: '#1b7c83',
};
const [CELL, LINE] = [7.8, 20];

const server = createServer(serverIdentity, ({ url }, response) => {
  const [status, wait, download] = PATHS[url];
  setTimeout(
    () => response.writeHead(status).write('x', () => setTimeout(() => response.end(), download)),
    wait,
  );
});
await once(server.listen(0, '127.0.0.1'), 'listening');
const urls = Object.keys(PATHS).map((path) => `https://127.0.0.1:${server.address().port}${path}`);
const terminal =
  'data:text/javascript,process.stdout.isTTY = process.stderr.isTTY = true; process.stdout.columns = 125';
const flags = ['-sk', '-c', '3', '--waterfall'];
const args = ['--import', terminal, join(import.meta.dirname, '../../dist/cli/main.js'), ...flags, ...urls];
// The 404 makes its exit status 1.
const { stdout, stderr } = await promisify(execFile)(process.execPath, args, {
  env: { TERM: 'xterm' },
}).catch((error) => error);
server.close().closeAllConnections();

const lines = `$ multiclient ${flags.join(' ')} URL...\n${stderr}${stdout}`.trimEnd().split('\n');
const parts = lines.flatMap((line, row) => {
  let [column, fill] = [0, '#1f2328'];
  return line.split('\x1b[').flatMap((piece, index) => {
    const [, code, text] = index === 0 ? ['', '', piece] : /^(\d+)m(.*)/.exec(piece);
    fill = COLOURS[code] ?? '#1f2328';
    const start = column;
    column += text.length;
    // Placed word by word, so that the columns hold in any font.
    return Array.from(text.matchAll(/\S+/g), ({ 0: word, index: at }) => {
      const place = `x="${(16 + CELL * (start + at)).toFixed(1)}" y="${26 + LINE * row}" textLength="${(CELL * word.length).toFixed(1)}"`;
      return `<text ${place} lengthAdjust="spacingAndGlyphs" fill="${fill}">${word}</text>`;
    });
  });
});
writePicture('waterfall.svg', 800, 20 + LINE * lines.length, [
  '<g font-family="monospace">',
  ...parts,
  '</g>',
]);
