// Builds and serves small apps that use the packed package. The frameworks are installed in a copy of `project/`.
import { expect } from 'chai';
import { once } from 'node:events';
import { cpSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterTest } from '../support/hooks.js';
import { pack, run } from '../support/package.js';
import { freePorts, startProgram } from '../support/programs.js';
import { spanWith } from '../support/recipes.js';
import { launchChromium } from '../web/chromium.js';

describe('the packed package', () => {
  const root = mkdtempSync(join(tmpdir(), 'multiclient-'));
  const project = join(root, 'project');
  const tool = (name) => join(project, 'node_modules/.bin', name);
  const build = (app, ...command) =>
    run(join(project, app), 'env', ...command).catch(({ stdout, stderr }) => expect.fail(stdout + stderr));
  let browser;

  before(async () => {
    mkdirSync(join(root, 'tarball'));
    cpSync(join(import.meta.dirname, 'project'), project, { recursive: true });
    const [tarball] = await Promise.all([pack(join(root, 'tarball')), run(project, 'npm', 'ci')]);
    await run(project, 'npm', 'install', '--no-save', tarball);
    browser = await launchChromium(project);
  });
  after(async () => {
    await browser?.close();
    rmSync(root, { recursive: true });
  });

  /** A page whose uncaught errors, such as those of hydration, fail the test. */
  async function newPage(port) {
    const page = await browser.newPage({ baseURL: `http://127.0.0.1:${port}` });
    const errors = [];
    page.on('pageerror', (error) => errors.push(error.message));
    afterTest(async () => (await page.close(), expect(errors).to.deep.equal([])));
    return page;
  }

  async function headingAt(page, path) {
    await page.goto(path);
    return page.getByRole('heading').textContent();
  }

  describe('in Next.js', () => {
    const counts = {};
    // A name's first request is refused, so each answer shows that a retry was made.
    const upstream = createServer((request, response) => {
      const name = request.url.split('/').at(-1);
      const count = (counts[name] = (counts[name] ?? -1) + 1);
      response.writeHead(count === 0 ? 503 : 200).end(JSON.stringify({ name, count }));
    });
    let port, server;

    before(async () => {
      await once(upstream.listen(0, '127.0.0.1'), 'listening');
      [port] = await freePorts(1);
      const next = [
        'NEXT_TELEMETRY_DISABLED=1',
        `UPSTREAM=http://127.0.0.1:${upstream.address().port}`,
        tool('next'),
      ];
      writeFileSync(
        join(project, 'next/recipe.js'),
        `export const cachedFetch = ${spanWith('next: { revalidate')};`,
      );
      await build('next', ...next, 'build');
      const start = ['start', join(project, 'next'), '--hostname=127.0.0.1', `--port=${port}`];
      server = await startProgram('env', port, () => [...next, ...start]);
    });
    after(async () => {
      await server?.stop('SIGKILL');
      upstream.close();
    });

    it('serves a server component, a client component and a route handler', async () => {
      const page = await newPage(port);
      expect(await headingAt(page, '/')).to.equal('full and lite');
      expect(await page.locator('output').textContent()).to.equal('posted and relayed');
    });

    it("uses Next.js's data cache through the fetch option, and not without it", async () => {
      const page = await newPage(port);
      expect([await headingAt(page, '/cached'), await headingAt(page, '/cached')]).to.deep.equal([
        'wrapped 1, shared 1, init 1, direct 1',
        'wrapped 1, shared 1, init 1, direct 2',
      ]);
    });

    it('keeps the cause that tells Next.js that a page is dynamic', async () => {
      const page = await newPage(port);
      expect([await headingAt(page, '/live'), await headingAt(page, '/live')]).to.deep.equal([
        'live 1',
        'live 2',
      ]);
    });
  });

  describe("in SvelteKit's load, with its fetch and a relative URL", () => {
    before(() => build('sveltekit', tool('vite'), 'build'));

    for (const name of ['full', 'lite']) {
      it(`the ${name} client sends the cookie, hydrates without a second request, and is invalidated`, async () => {
        const [port] = await freePorts(1);
        const origin = `http://127.0.0.1:${port}`;
        const server = await startProgram('env', port, () => [
          'HOST=127.0.0.1',
          `PORT=${port}`,
          `ORIGIN=${origin}`,
          process.execPath,
          join(project, 'sveltekit/build'),
        ]);
        afterTest(() => server.stop('SIGKILL'));
        const page = await newPage(port);
        await page.context().addCookies([{ name: 'user', value: 'ann', url: origin }]);
        expect(await (await page.goto(`/${name}`)).text()).to.include('<h1>ann 1</h1>');
        await page.getByRole('button').waitFor();
        expect(await page.getByRole('heading').textContent()).to.equal('ann 1');
        await page.getByRole('button').click();
        await page.getByText('ann 2').waitFor();
      });
    }
  });
});
