import { expect } from 'chai';
import { cpSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { ROOT, tempFolder } from '../support/child.js';
import { pack, run } from '../support/package.js';
import { serve } from '../support/servers.js';

/** A repository with the working tree's files, so that uncommitted changes are tried too. */
async function commit() {
  const folder = tempFolder();
  const files = await run(ROOT, 'git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard');
  for (const file of files.split('\0').filter(Boolean)) cpSync(join(ROOT, file), join(folder, file));
  await run(
    folder,
    'sh',
    '-c',
    'git init -q && git add . && git -c user.name=test -c user.email=test@localhost commit -qm test',
  );
  return `git+${pathToFileURL(folder)}`;
}

describe('the package, installed elsewhere', () => {
  for (const [source, prepare] of Object.entries({
    'npm pack': () => pack(tempFolder()),
    'a git URL': commit,
  })) {
    it(`from ${source} makes requests by import, by require and as a command, and is light`, async () => {
      const [project, { url }] = [tempFolder(), await serve()];
      writeFileSync(join(project, 'package.json'), '{}');
      await run(project, 'npm', 'install', await prepare());

      const request = `new MultiClient().request('${url}').then(({ response }) => console.log(response.text()))`;
      const node = (type, script) => run(project, process.execPath, `--input-type=${type}`, '-e', script);
      expect(await node('module', `import { MultiClient } from 'multiclient'; ${request}`)).to.equal('ok\n');
      const companions = "require('multiclient/api'); require('multiclient/threads');";
      expect(
        await node('commonjs', `const { MultiClient } = require('multiclient'); ${companions} ${request}`),
      ).to.equal('ok\n');
      const oneCopy =
        "import('multiclient').then((esm) => console.log(esm.MultiClient === require('multiclient').MultiClient))";
      expect(await node('commonjs', oneCopy)).to.equal('true\n');
      expect(await run(project, join(project, 'node_modules/.bin/multiclient'), url)).to.match(/^200 /);
      const withoutPeers =
        "try { require('multiclient/bullmq').createProcessor() } catch (error) { console.log(error.message) }";
      expect(await node('commonjs', withoutPeers)).to.include('npm install bullmq');

      const modules = join(project, 'node_modules');
      const { packages } = JSON.parse(readFileSync(join(modules, '.package-lock.json'), 'utf8'));
      const sizes = readdirSync(modules, { recursive: true }).map(
        (file) => statSync(join(modules, file)).size,
      );
      expect(Object.keys(packages).length).to.be.at.most(12);
      expect(sizes.reduce((sum, size) => sum + size)).to.be.below(8 * 2 ** 20);
    });
  }

  it('lets a library that builds on it write its own declarations', async () => {
    const project = tempFolder();
    writeFileSync(join(project, 'package.json'), '{ "type": "module" }');
    cpSync(join(import.meta.dirname, 'library.ts'), join(project, 'library.ts'));
    cpSync(join(import.meta.dirname, 'library.ts'), join(project, 'required.cts'));
    await run(project, 'npm', 'install', await pack(tempFolder()));
    const flags = '--strict --declaration --module nodenext --target es2020 --lib es2020 --types node'.split(
      ' ',
    );
    const tsc = join(ROOT, 'node_modules/.bin/tsc');
    await run(
      project,
      tsc,
      ...flags,
      '--typeRoots',
      join(ROOT, 'node_modules/@types'),
      'library.ts',
      'required.cts',
    ).catch(({ stdout }) => expect.fail(stdout));
    expect(readFileSync(join(project, 'library.d.ts'), 'utf8')).to.include('AnyHandlers');
  });

  it('has types and exports that resolve', async () => {
    const tarball = await pack(tempFolder());
    expect(await run(ROOT, 'npx', 'publint', '--strict', tarball)).not.to.include('Errors');
    expect(await run(ROOT, 'npx', 'attw', '--profile', 'esm-only', tarball)).to.include('multiclient/api');
  });
});
