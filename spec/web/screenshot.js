// npm run picture:web
import { join } from 'node:path';
import { freePorts, startProgram } from '../support/programs.js';
import { launchChromium } from './chromium.js';

const docs = join(import.meta.dirname, '../../docs');
const [port] = await freePorts(1);
const server = await startProgram(process.execPath, port, () => [
  join(docs, 'examples/web/server.js'),
  String(port),
]);
const browser = await launchChromium(join(import.meta.dirname, 'project'));
try {
  const page = await browser.newPage({ viewport: { width: 1000, height: 720 } });
  await page.goto(`http://127.0.0.1:${port}`);
  await page.getByRole('searchbox').fill('o');
  await page.getByRole('button', { name: 'Upload a sample' }).click();
  await page.getByAltText('Picture 10', { exact: true }).waitFor();
  await page.screenshot({ path: join(docs, 'web.png') });
} finally {
  await Promise.all([browser.close(), server.stop()]);
}
