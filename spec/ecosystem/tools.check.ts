// Tries the packed package inside other people's tools. They are installed in a copy of `project/`.
import { expect } from 'chai';
import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { createSecureServer } from 'node:http2';
import { createServer } from 'node:https';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ca, serverIdentity as identity } from '../support/certificates.js';
import { tempFolder } from '../support/child.js';
import { afterTest } from '../support/hooks.js';
import { pack, run } from '../support/package.js';
import { serve } from './project/server.cjs';

describe('the packed package', () => {
  const root = mkdtempSync(join(tmpdir(), 'multiclient-'));
  const project = join(root, 'project');
  const tool = (name) => join(project, 'node_modules/.bin', name);

  before(async () => {
    mkdirSync(join(root, 'tarball'));
    cpSync(join(import.meta.dirname, 'project'), project, { recursive: true });
    await run(project, 'npm', 'ci');
    await run(project, 'npm', 'install', '--no-save', await pack(join(root, 'tarball')));
  });
  after(() => rmSync(root, { recursive: true }));

  /** The output of a program that must succeed, and end by itself. */
  async function outputOf(command, args, env = {}) {
    const options = {
      cwd: project,
      timeout: 120_000,
      env: { ...process.env, NO_COLOR: '1', DO_NOT_TRACK: '1', ...env },
    };
    const [error, stdout, stderr] = await new Promise((resolve) =>
      execFile(command, args, options, (...all) => resolve(all)),
    );
    expect(error, stdout + stderr).to.equal(null);
    return stdout + stderr;
  }

  async function tour(command, script) {
    const sites = {
      http: await serve(),
      https: await serve({}, (handler) => createServer(identity, handler), 'https'),
      http2: await serve({}, (handler) => createSecureServer(identity, handler), 'https'),
    };
    for (const site of Object.values(sites)) afterTest(site.close);
    const urls = Object.fromEntries(Object.entries(sites).map(([name, { url }]) => [name, url]));
    expect(await outputOf(command, [script], { SITES: JSON.stringify({ ca, ...urls }) })).to.equal(
      'toured\n',
    );
  }

  for (const [what, script, count] of [
    ['is traced by OpenTelemetry', 'tracing.js', 3],
    ['runs under the fake timers of node:test and sinon', 'timers.js', 14],
    ['is mocked by msw and nock', 'mocks.js', 2],
    ['works with ky, the openai SDK, zod and valibot', 'sdks.js', 6],
  ]) {
    it(what, async () => {
      const env = { TLS: JSON.stringify({ ca, identity }) };
      expect(await outputOf(process.execPath, ['--test-reporter=tap', script], env)).to.include(
        `# pass ${count}\n`,
      );
    });
  }

  it("runs under vitest's fake timers", async () => {
    expect(await outputOf(tool('vitest'), ['run', 'vitest.test.js'])).to.include('8 passed');
  });

  it('runs in jest with no configuration, and under its fake timers', async () => {
    expect(await outputOf(tool('jest'), ['jest.test.cjs'])).to.include('9 passed');
  });

  it("runs in jest's and vitest's jsdom environments", async () => {
    expect(await outputOf(tool('jest'), ['--env=jsdom', 'jsdom.test.cjs'])).to.include('1 passed');
    expect(await outputOf(tool('vitest'), ['run', '--environment=jsdom', 'vitest.test.js'])).to.include(
      '8 passed',
    );
  });

  it('runs on Bun', () => tour(tool('bun'), 'tour.js'));

  it('runs in an esbuild bundle, away from node_modules', async () => {
    const bundle = join(tempFolder(), 'bundle.cjs');
    await outputOf(tool('esbuild'), [
      'tour.js',
      '--bundle',
      '--platform=node',
      '--minify',
      `--outfile=${bundle}`,
    ]);
    await tour(process.execPath, bundle);
  });

  it("gives Metro's resolver the web builds", async () => {
    expect(await outputOf(process.execPath, ['metro.js'])).to.equal('web.js\nweb.js\nlite.js\nlite.js\n');
  });

  for (const [where, flags] of [
    ['Node.js', '--module nodenext --lib esnext --types node'],
    ['Node.js with the DOM library', '--module nodenext --lib esnext,dom --types node'],
    ['a browser', '--module preserve --lib esnext,dom --customConditions browser'],
  ]) {
    it(`has strict types for both entry points at once, in ${where}`, async () => {
      const all = `--noEmit --strict --exactOptionalPropertyTypes --target esnext ${flags} strict-types.ts`;
      expect(await outputOf(tool('tsc'), all.split(' '))).to.equal('');
    });
  }

  it("has types that fit other packages' types", async () => {
    const flags = '--noEmit --strict --skipLibCheck --module nodenext --target esnext --types node types.ts';
    expect(await outputOf(tool('tsc'), flags.split(' '))).to.equal('');
  });
});
