// Tries the packed package on the web. The tools are installed in a copy of `project/`.
import { expect } from 'chai';
import { cpSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { gzipSync } from 'node:zlib';
import { ROOT } from '../support/child.js';
import { until } from '../support/client.js';
import { afterTest } from '../support/hooks.js';
import { pack, run } from '../support/package.js';
import { freePorts, startProgram } from '../support/programs.js';
import { serve } from '../support/servers.js';
import { launchChromium } from './chromium.js';
import { launchFirefox } from './firefox.js';
import { BROWSER_CASES } from './project/browser-cases.js';
import { SHARED_CASES } from './project/shared-cases.js';
import { site } from './site.js';

/** In KiB, minified and gzipped. Raise them only by a decision. */
const LARGEST_BUNDLES = { full: 66, 'lite with retry': 34 };
const BUILDS = ['full', 'lite'];

describe('the packed package on the web', () => {
  const root = mkdtempSync(join(tmpdir(), 'multiclient-'));
  const project = join(root, 'project');
  const tool = (name, ...args) =>
    run(project, join(project, 'node_modules/.bin', name), ...args).catch(({ stdout, stderr }) =>
      expect.fail(stdout + stderr),
    );
  const bundle = (entry, outfile, ...flags) =>
    tool('esbuild', entry, '--bundle', '--minify', '--format=esm', `--outfile=${outfile}`, ...flags);
  let browser;

  before(async () => {
    mkdirSync(join(root, 'tarball'));
    cpSync(join(import.meta.dirname, 'project'), project, {
      recursive: true,
      filter: (path) => !path.endsWith('project/node_modules'),
    });
    await run(project, 'npm', 'ci');
    await run(project, 'npm', 'install', '--no-save', await pack(join(root, 'tarball')));
    await bundle('page.js', 'esbuild.js');
    const recipes = readFileSync(join(ROOT, 'docs/web.md'), 'utf8').matchAll(/^```tsx\n(.*?)^```/gms);
    writeFileSync(join(project, 'recipes.tsx'), Array.from(recipes, ([, code]) => code).join('\n'));
    browser = await launchChromium(project);
  });
  after(async () => {
    await browser?.close();
    rmSync(root, { recursive: true });
  });

  /** A page on its own origin, whose uncaught errors fail the test. */
  async function openPage(path = '/', handler = site(project)) {
    const { url } = await serve(handler);
    const page = await browser.newPage();
    const errors = [];
    page.on('pageerror', (error) => errors.push(error.message));
    afterTest(async () => (await page.close(), expect(errors).to.deep.equal([])));
    await page.goto(url + path);
    return page;
  }

  /** `scope` is a page or a worker that has loaded page.js. */
  async function runIn(scope, names) {
    const origins = [(await serve(site())).url, (await serve(site())).url];
    for (const name of names)
      for (const build of BUILDS)
        await scope.evaluate((given) => globalThis.run(...given), [name, build, ...origins]);
  }

  for (const name of Object.keys({ ...SHARED_CASES, ...BROWSER_CASES })) {
    it(`in Chromium, ${name}`, async () => {
      const page = await openPage();
      await page.addScriptTag({ url: '/esbuild.js', type: 'module' });
      await runIn(page, [name]);
    });
  }

  it('does the same in a web worker', async () => {
    const page = await openPage();
    const [worker] = await Promise.all([
      page.waitForEvent('worker'),
      page.evaluate("new Worker('/esbuild.js', { type: 'module' })"),
    ]);
    await until(() => worker.evaluate("'run' in globalThis"));
    await runIn(worker, Object.keys({ ...SHARED_CASES, ...BROWSER_CASES }));
  });

  describe('in Firefox', () => {
    let firefox;
    before(async () => (firefox = await launchFirefox(project)));
    after(() => firefox?.close());

    for (const name of Object.keys({ ...SHARED_CASES, ...BROWSER_CASES })) {
      it(name, async () => {
        const page = await firefox.newPage();
        afterTest(() => page.close());
        await page.goto((await serve(site(project))).url);
        // Firefox's `pageerror` also tells of failures that were caught, such as a refusal by CORS.
        await page.evaluate(`globalThis.uncaught = [];
          onerror = (message) => uncaught.push(message);
          onunhandledrejection = ({ reason }) => uncaught.push(String(reason));
          import('/esbuild.js')`);
        await runIn(page, [name]);
        expect(await page.evaluate('uncaught')).to.deep.equal([]);
      });
    }
  });

  it('is built by Vite', async () => {
    writeFileSync(join(project, 'index.html'), '<script type="module" src="./page.js"></script>');
    await tool('vite', 'build', '--outDir=vite', '--base=./');
    const [script] = readdirSync(join(project, 'vite/assets'));
    expect(readFileSync(join(project, 'vite/assets', script), 'utf8')).not.to.match(
      /undici|browser-external/,
    );
    await runIn(await openPage('/vite/index.html'), Object.keys(SHARED_CASES));
  });

  it('is built by webpack', async () => {
    const webpack = createRequire(join(project, 'package.json'))('webpack');
    const config = {
      mode: 'production',
      context: project,
      entry: './page.js',
      performance: false,
      output: { path: project, filename: 'webpack.js' },
    };
    const stats = await new Promise((resolve, reject) =>
      webpack(config, (error, result) => (error ? reject(error) : resolve(result))),
    );
    expect(stats.toString('errors-warnings')).to.equal('webpack compiled successfully');
    const page = await openPage();
    await page.addScriptTag({ url: '/webpack.js' });
    await runIn(page, Object.keys(SHARED_CASES));
  });

  it('runs in workerd', async () => {
    await bundle('cloudflare.js', 'workerd.js', '--platform=neutral', '--conditions=workerd');
    const [port] = await freePorts(1);
    const config = `using Workerd = import "/workerd/workerd.capnp";
      const config :Workerd.Config = (
        services = [
          (name = "main", worker = (modules = [(name = "main", esModule = embed "workerd.js")], compatibilityDate = "2025-01-01")),
          (name = "internet", network = (allow = ["local"])),
        ],
        sockets = [(name = "http", address = "127.0.0.1:${port}", http = (), service = "main")],
      );`;
    writeFileSync(join(project, 'config.capnp'), config);
    const { default: workerd } = createRequire(join(project, 'package.json'))('workerd');
    const program = await startProgram(workerd, port, () => ['serve', join(project, 'config.capnp')]);
    afterTest(() => program.stop('SIGKILL'));
    const [origin, other] = [(await serve(site())).url, (await serve(site())).url];
    const results = {};
    for (const name of Object.keys(SHARED_CASES))
      for (const build of BUILDS)
        results[`${build}: ${name}`] = await (
          await fetch(`http://127.0.0.1:${port}`, {
            method: 'POST',
            body: JSON.stringify({ name, build, origin, other }),
          })
        ).text();
    expect(Object.entries(results).filter(([, text]) => text !== 'passed')).to.deep.equal([]);
  });

  it('runs the light build in Node.js', async () => {
    const origins = [(await serve(site())).url, (await serve(site())).url];
    expect(await run(project, process.execPath, 'server-side.js', 'lite', ...origins)).to.equal('passed\n');
  });

  for (const build of BUILDS) {
    it(`runs the ${build} build in Deno`, async () => {
      const origins = [(await serve(site())).url, (await serve(site())).url];
      const deno = ['DENO_NO_UPDATE_CHECK=1', `DENO_DIR=${root}/deno`, 'node_modules/.bin/deno', 'run'];
      const flags = ['--allow-net=127.0.0.1', '--allow-env'];
      expect(await run(project, 'env', ...deno, ...flags, 'server-side.js', build, ...origins)).to.equal(
        'passed\n',
      );
    });
  }

  describe('with the openai SDK, better-sse and ky', () => {
    const peerSite = async () =>
      (await import(pathToFileURL(join(project, 'peer-site.js')).href)).peerSite(site(project));

    for (const build of BUILDS) {
      it(`the ${build} build works in Node.js`, async () => {
        const { url } = await serve(await peerSite());
        const script = `import { runPeerCases } from './peer-cases.js';
          console.log(await runPeerCases('${build}', '${url}'));`;
        expect(await run(project, process.execPath, '--input-type=module', '--eval', script)).to.equal('4\n');
      });

      it(`the ${build} build works in Chromium`, async () => {
        await bundle('peer-cases.js', 'peers.js');
        const page = await openPage('/', await peerSite());
        const script = `import('/peers.js').then((peers) => peers.runPeerCases('${build}', location.origin))`;
        expect(await page.evaluate(script)).to.equal(4);
      });
    }
  });

  it("is TanStack Query's queryFn, and feeds a React hook", async () => {
    await bundle('react.jsx', 'react.js', '--jsx=automatic');
    const page = await openPage();
    await page.addScriptTag({ url: '/react.js', type: 'module' });
    await page.getByText('1 running, nothing').waitFor();
    await page.getByRole('button').click();
    await page.getByText('0 running, GET').waitFor();
    expect(await page.title()).to.equal('cancelled /hang?id=react');
  });

  it('debounces by the recipe', async () => {
    await bundle('recipes.tsx', 'recipes.js');
    const page = await openPage();
    const sent = [];
    page.on('request', (request) => sent.push(request.url().split('/').at(-1)));
    await page.evaluate(
      "import('/recipes.js').then(({ search }) => Promise.allSettled(['a', 'ab', 'abc'].map(search)))",
    );
    expect(sent).to.deep.equal(['recipes.js', 'search?q=abc']);
  });

  it('has types that need only the DOM library, and offer only what works', async () => {
    cpSync(join(ROOT, 'docs/examples/web/app.js'), join(project, 'app.js'));
    const compilerOptions = {
      strict: true,
      noEmit: true,
      checkJs: true,
      jsx: 'react-jsx',
      types: [],
      lib: ['es2022', 'dom', 'dom.iterable'],
      target: 'es2022',
      module: 'preserve',
      customConditions: ['browser'],
    };
    writeFileSync(
      join(project, 'tsconfig.json'),
      JSON.stringify({ compilerOptions, files: ['types.ts', 'recipes.tsx', 'app.js'] }),
    );
    expect(await tool('tsc', '--listFiles')).not.to.include('@types/node');
  });

  it('makes bundles of bounded size, with only the features that are imported', async () => {
    const entries = {
      axios: "export { default } from 'axios';",
      full: "export { MultiClient } from 'multiclient';",
      'lite with retry': "export { createClient, retry } from 'multiclient/lite';",
    };
    const texts = {};
    for (const [name, source] of Object.entries(entries)) {
      writeFileSync(join(project, 'small.js'), source);
      await bundle('small.js', 'small.min.js');
      texts[name] = readFileSync(join(project, 'small.min.js'), 'utf8');
      const size = gzipSync(texts[name]).length / 1024;
      console.log(`${name}: ${size.toFixed(1)} KiB`);
      expect(size, name).to.be.at.most(LARGEST_BUNDLES[name] ?? Infinity);
    }
    for (const word of [
      'maxWait',
      'has been failing',
      'hedging',
      'XMLHttpRequest',
      'highWaterMark',
      'an interceptor',
    ])
      expect(
        [texts.full, texts['lite with retry']].map((text) => text.includes(word)),
        word,
      ).to.deep.equal([true, false]);
  });

  describe('has a demo that', () => {
    async function openDemo(viewport) {
      const [port] = await freePorts(1);
      const server = join(project, 'node_modules/multiclient/docs/examples/web/server.js');
      const program = await startProgram(process.execPath, port, () => [server, String(port)]);
      const page = await browser.newPage({ viewport });
      afterTest(async () => (await page.close(), program.stop()));
      await page.goto(`http://127.0.0.1:${port}`);
      return page;
    }

    it("searches and uploads by keyboard at a phone's width, and shows what fails", async () => {
      const page = await openDemo({ width: 320, height: 640 });
      await page.keyboard.press('Tab');
      await page.keyboard.type('ot');
      await page.locator('#results').getByText('otter').waitFor();
      await page.keyboard.type('!');
      await page.locator('#found').getByText('Failed').waitFor();
      await page.keyboard.press('Tab');
      await page.keyboard.press('Enter');
      await page.waitForFunction("document.querySelector('#uploads progress').value > 0");
      await page.getByRole('button', { name: 'Cancel sample' }).press('Enter');
      await page.locator('#uploads').getByText('Cancelled').waitFor();
      await page
        .getByLabel('Or choose files')
        .setInputFiles({ name: '<b>.txt', mimeType: 'text/plain', buffer: Buffer.alloc(100_000) });
      await page.locator('#uploads li', { hasText: '<b>.txt' }).getByText('Done').waitFor();
      expect(await page.evaluate('document.documentElement.scrollWidth')).to.equal(320);
    });

    it('loads the images that are in view first, and can try a failed one again', async () => {
      const page = await openDemo({ width: 1000, height: 700 });
      await page.locator('#grid li').last().scrollIntoViewIfNeeded();
      await page.locator('#grid li:last-child img').waitFor();
      expect(await page.locator('#grid li:nth-child(60) img').count()).to.equal(0);
      expect(await page.locator('#counts').textContent()).to.match(/[1-9]\d* waiting/);
      await page.locator('#grid li').first().scrollIntoViewIfNeeded();
      await page.getByRole('button', { name: /Picture 3 failed/ }).press('Enter');
      await page.getByAltText('Picture 3', { exact: true }).waitFor();
    });
  });
});
