import { expect } from 'chai';
import { cpSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ROOT, startNode, tempFolder } from './support/child.js';
import { needsBuild } from './support/hooks.js';
import { run } from './support/package.js';
import { answer, inTurn, ok, serve } from './support/servers.js';

const FILES = readdirSync(join(ROOT, 'src'), { recursive: true }).filter((name) => /\.c?ts$/.test(name));
const textOf = (file) => readFileSync(join(ROOT, 'src', file), 'utf8');
const inFolder = (pattern) => FILES.filter((file) => pattern.test(file));

/** Every import of a file, types and augmentations too: a path in src/, or a package's name. */
const importsOf = (file) =>
  Array.from(
    textOf(file).matchAll(
      /^(?:(?:import|export|\}).*?|declare module) '([^']+)'(?:;| \{)$|import\('([^']+)'\)/g,
    ),
    ([, plain, lazy = plain]) => (lazy.startsWith('.') ? join(dirname(file), lazy) : `package ${lazy}`),
  );

/** The imports from these files that are not allowed. */
function strays(files, isAllowed) {
  expect(files).not.to.deep.equal([]);
  return files.flatMap((file) =>
    importsOf(file).flatMap((path) => (isAllowed(path, file) ? [] : `${file}: ${path}`)),
  );
}

describe('the source', () => {
  it('has a kernel that imports only itself, the platform and eventemitter3', () => {
    const isAllowed = (path) => /^(kernel\/|platform\.js$|package eventemitter3$)/.test(path);
    expect(strays(inFolder(/^kernel\//), isAllowed)).to.deep.equal([]);
  });

  it('has a kernel whose code names no feature', () => {
    const names =
      /pacer|adaptive|breaker|circuit|flight|dedupe|hedge|bearer|interceptor|beforeSend|cookieJar|saveTo|\.retry\b/i;
    const codeOf = (file) => textOf(file).replaceAll(/\/\*[^]*?\*\/|\/\/ .*/g, '');
    expect(inFolder(/^kernel\//).filter((file) => names.test(codeOf(file)))).to.deep.equal([]);
  });

  it('has features that are reached only through their index.ts', () => {
    const featureOf = (path) => /^(features\/[^/]+|node\/(cache|cookies|files))\//.exec(path)?.[0];
    const isAllowed = (path, file) =>
      [undefined, featureOf(file)].includes(featureOf(path)) || /\/(index|exchange-controls)\.js$/.test(path);
    expect(strays(FILES, isAllowed)).to.deep.equal([]);
  });

  it('has shared features that know no platform', () => {
    expect(
      strays(inFolder(/^features\//), (path) => /^(kernel\/|features\/|platform\.js$)/.test(path)),
    ).to.deep.equal([]);
  });

  it('has primitives that import nothing else of ours', () => {
    const isAllowed = (path) => /^(package |node\/primitives\/|web\/primitives)/.test(path);
    expect(strays(inFolder(/primitives|^platform/), isAllowed)).to.deep.equal([]);
  });

  it('has companions that stand on the public interface, and undici only in the transport', () => {
    const isAllowed = (path, file) =>
      path.startsWith(`${file.split('/')[0]}/`) ||
      /^(package |index\.js$|redis\/|progress\/)|\/(test-transport|exchange-controls)\.js$/.test(path);
    expect(strays(inFolder(/^(api|bullmq|cli|progress|redis|testing|threads)\//), isAllowed)).to.deep.equal(
      [],
    );
    const mayUseUndici = (path, file) =>
      !path.startsWith('package undici') || file.startsWith('node/transport/');
    expect(strays(FILES, mayUseUndici)).to.deep.equal([]);
  });

  for (const [feature, option] of [
    ['hedge', 'hedgeAfter'],
    ['breaker', 'breaker'],
  ]) {
    it(`compiles and works without the folder ${feature} and its line`, async () => {
      needsBuild();
      const copy = tempFolder();
      for (const name of ['src', 'package.json', 'tsconfig.json', 'tsconfig.web.json'])
        cpSync(join(ROOT, name), join(copy, name), { recursive: true });
      symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'));
      rmSync(join(copy, 'src/features', feature), { recursive: true });
      writeFileSync(
        join(copy, 'src/features/index.ts'),
        textOf('features/index.ts').replace(new RegExp(`.*/${feature}/.*`), ''),
      );
      await run(copy, 'npm', 'run', 'typecheck').catch(({ stdout }) => expect.fail(stdout));
      const { url } = await serve(inTurn(answer(500), ok));
      const script = `const { MultiClient } = await import('./src/index.ts');
        const client = new MultiClient({ adaptive: true, cache: true, retry: { delay: 0 } });
        console.log((await client.request('${url}')).response.text());
        await client.request('${url}', { ${option}: 1 }).catch(({ message }) => console.log(message.split(': ')[1]));`;
      const { stdout, stderr } = await startNode(['--import=tsx', '--input-type=module', '-e', script], {
        cwd: copy,
      }).ended;
      expect(stdout, stderr).to.equal(`ok\nunknown option "${option}"\n`);
    }).timeout(120_000);
  }
});
