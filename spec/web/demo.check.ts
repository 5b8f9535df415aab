// Tries the demo page as `npm run start:web` serves it. It needs a build, and `npm ci` in `project/`.
import { expect } from 'chai';
import { join } from 'node:path';
import { ROOT } from '../support/child.js';
import { afterTest } from '../support/hooks.js';
import { freePorts, startProgram } from '../support/programs.js';
import { launchChromium } from './chromium.js';

describe('the demo page', () => {
  let [browser, server, port] = [];
  before(async () => {
    [port] = await freePorts(1);
    const script = join(ROOT, 'docs/examples/web/server.js');
    server = await startProgram(process.execPath, port, () => [script, String(port)]);
    browser = await launchChromium(join(import.meta.dirname, 'project'));
  });
  after(() => Promise.all([browser?.close(), server?.stop()]));

  /** `routes` stand in for the server. One that does nothing holds its requests. */
  async function open(width, routes = {}) {
    const page = await browser.newPage({ viewport: { width, height: 740 } });
    const errors = [];
    page.on('pageerror', (error) => errors.push(error.message));
    afterTest(async () => (await page.close(), expect(errors).to.deep.equal([])));
    for (const [path, handler] of Object.entries(routes))
      await page.route(({ pathname }) => pathname === path, handler);
    await page.goto(`http://127.0.0.1:${port}`);
    return page;
  }
  const hold = () => {};
  const files = (...names) =>
    names.map((name) => ({ name, mimeType: 'text/plain', buffer: Buffer.from('a') }));
  const topsOf = (rows) => rows.evaluateAll((all) => all.map((row) => row.offsetTop));

  for (const width of [1280, 360]) {
    it(`cancels one upload on a double click low on Cancel, at ${width} px`, async () => {
      const page = await open(width, { '/picture': hold });
      await page.locator('#files').setInputFiles(files('a.txt', `${'long name '.repeat(6)}.txt`, 'c.txt'));
      const tops = await topsOf(page.locator('#uploads li'));
      const cancel = page.getByRole('button', { name: 'Cancel a.txt' });
      await cancel.dblclick({ position: { x: 30, y: (await cancel.boundingBox()).height - 5 }, delay: 50 });
      expect(await page.locator('#uploads [role=status]').allTextContents()).to.deep.equal([
        'Cancelled',
        'Waiting its turn',
        'Waiting its turn',
      ]);
      expect(await topsOf(page.locator('#uploads li'))).to.deep.equal(tops);
    });

    it(`keeps a failed picture's text in its cell, at ${width} px`, async () => {
      const page = await open(width);
      const button = await page.getByRole('button', { name: /Picture 3 failed/ }).boundingBox();
      const [cell, first] = await Promise.all(
        [2, 0].map((at) => page.locator('#grid li').nth(at).boundingBox()),
      );
      expect(button.height).to.be.below(cell.height);
      expect(button.width).to.be.below(cell.width);
      expect(cell.height).to.be.closeTo(first.height, 1);
      expect(await page.locator('main').textContent()).to.include('on purpose');
    });
  }

  it('names only the latest search in the queue', async () => {
    const page = await open(1280, { '/picture': hold });
    for (const text of ['o', 'ow']) {
      await page.getByRole('searchbox').fill(text);
      await page.locator('#queue').getByText(`Search "${text}"`).waitFor();
    }
    expect(await page.locator('#queue').getByText('Search').count()).to.equal(1);
  });

  it("scrolls to the queue's end on a phone, and stays there as it changes", async () => {
    const page = await open(360, { '/picture': hold });
    await page.locator('#counts').getByText('116 waiting').waitFor();
    await page.locator('#queue').hover();
    await page.mouse.wheel(0, 10_000);
    await page.waitForFunction('queue.lastChild.getBoundingClientRect().bottom <= innerHeight');
    await page.getByRole('searchbox').fill('o');
    await page.locator('#counts').getByText('117 waiting').waitFor();
    expect(await page.evaluate('queue.scrollTop')).to.be.above(2000);
  });

  it('says in words what an outage did, and loads every picture again with one click', async () => {
    let isDown = true;
    const body = '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 4 3"/>';
    const route = (each) => (isDown ? each.abort() : each.fulfill({ body, contentType: 'image/svg+xml' }));
    const page = await open(1280, { '/picture': route, '/upload': route });
    await page.locator('#files').setInputFiles(files('a.txt'));
    await page.getByRole('searchbox').fill('!');
    await page.getByText('120 pictures failed: no connection').waitFor();
    await page.locator('#uploads').getByText('Failed: no connection').waitFor();
    await page.locator('#found').getByText('Failed: the server had a problem').waitFor();
    isDown = false;
    await page.getByRole('button', { name: 'Retry all failed' }).click();
    await page.waitForFunction('document.images.length === 120');
    expect(await page.locator('#failures').textContent()).to.equal('');
  });

  it('finds a word with spaces around it', async () => {
    const page = await open(1280);
    await page.getByRole('searchbox').fill(' Owl ');
    await page
      .locator('#found')
      .getByText(/\d found/)
      .waitFor();
    expect(await page.locator('#results li').allTextContents()).to.deep.equal(['owl']);
  });

  it('tells a waiting upload from those that run', async () => {
    const page = await open(1280);
    await page.getByRole('button', { name: 'Upload a sample' }).click({ clickCount: 3 });
    await page.locator('#uploads li:nth-child(2)').getByText('Uploading').waitFor();
    expect(await page.locator('#uploads [role=status]').last().textContent()).to.equal('Waiting its turn');
  });
});
